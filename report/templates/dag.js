"use strict";
// A request's DAG, from left to right. Each VNF stands one column after the last of its predecessors.

function drawDag(vnfs, edges, hosts, swapped) {
  const WIDTH = 88, HEIGHT = 38, ACROSS = 108, DOWN = 50;
  const before = vnfs.map((_, vnf) => edges.filter((edge) => edge[1] === vnf).map((edge) => edge[0]));
  const depths = [];
  const depth = (vnf) => (depths[vnf] ??= 1 + Math.max(-1, ...before[vnf].map(depth)));
  const columns = [];
  vnfs.forEach((_, vnf) => (columns[depth(vnf)] ??= []).push(vnf));

  // A VNF takes the first free row from that of its first predecessor, so that a branch stays on one line.
  const rows = [];
  for (const column of columns) {
    const wish = (vnf) => (before[vnf].length ? Math.min(...before[vnf].map((each) => rows[each])) : 0);
    let free = 0;
    for (const vnf of column.sort((a, b) => wish(a) - wish(b))) free = 1 + (rows[vnf] = Math.max(free, wish(vnf)));
  }
  const corner = (vnf) => [2 + depth(vnf) * ACROSS, 12 + rows[vnf] * DOWN];

  const arrows = edges.map(([from, to]) => {
    const [x1, y1, x2, y2] = [...corner(from), ...corner(to)].map((value, index) => value + [WIDTH, HEIGHT / 2, -5, HEIGHT / 2][index]);
    const turn = x2 - (ACROSS - WIDTH - 5);
    const isBlocked = columns.slice(depth(from) + 1, depth(to)).flat().some((vnf) => rows[vnf] === rows[from]);
    const lane = isBlocked ? y1 - DOWN / 2 : y1;
    const passing = turn > x1 ? `C${x1 + 9} ${y1} ${x1 + 6} ${lane} ${x1 + 15} ${lane}H${turn}` : "";
    return [
      svg("path", { class: "edge", d: `M${x1} ${y1}${passing}C${turn + 9} ${lane} ${x2 - 9} ${y2} ${x2} ${y2}` }),
      svg("path", { d: `M${x2 + 5} ${y2}l-6 3.5v-7Z` }),
    ];
  });
  const boxes = vnfs.map(([name, kind], vnf) => {
    const host = hosts?.[vnf];
    return svg("g", { class: swapped.has(vnf) ? "vnf swapped" : "vnf", transform: `translate(${corner(vnf)})` },
      svg("title", {}, `${kind} (${name})` + (host ? `: ${host[0]} on ${host[1]}` : "")),
      svg("rect", { width: WIDTH, height: HEIGHT, rx: 6 }),
      svg("text", { x: WIDTH / 2, y: 16 }, cut(`${vnf + 1} ${kind}`, 12)),
      svg("text", { class: "host", x: WIDTH / 2, y: 30 }, cut(host ? host[1] : name, 14)),
    );
  });
  const [width, height] = [columns.length * ACROSS - 14, (Math.max(...rows) + 1) * DOWN + 4];
  const style = `width: 100%; max-width: ${width}px; min-width: ${0.75 * width}px`;
  return svg("svg", { class: "dag", viewBox: `0 0 ${width} ${height}`, style }, arrows, boxes);
}
