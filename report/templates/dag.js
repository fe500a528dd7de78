"use strict";
// A request's DAG, from left to right. Each VNF stands one column after the last of its predecessors.

// vnfs are [name, type], edges are pairs of their indices, and instances are [id, node], or null before placement.
function drawDag(vnfs, edges, instances, swapped) {
  const WIDTH = 88, HEIGHT = 38, COLUMN_STEP = 108, ROW_STEP = 50; // In pixels: a box, and the grid of boxes.
  const before = vnfs.map((_, vnf) => edges.filter((edge) => edge[1] === vnf).map((edge) => edge[0]));
  const depths = [];
  const depth = (vnf) => (depths[vnf] ??= 1 + Math.max(-1, ...before[vnf].map(depth)));
  const columns = [];
  vnfs.forEach((_, vnf) => (columns[depth(vnf)] ??= []).push(vnf));

  // A VNF takes the first free row from that of its first predecessor, so that a branch stays on one line.
  const rows = [];
  for (const column of columns) {
    const preferredRow = (vnf) => (before[vnf].length ? Math.min(...before[vnf].map((each) => rows[each])) : 0);
    let free = 0;
    for (const vnf of column.sort((a, b) => preferredRow(a) - preferredRow(b))) free = 1 + (rows[vnf] = Math.max(free, preferredRow(vnf)));
  }
  const corner = (vnf) => [2 + depth(vnf) * COLUMN_STEP, 12 + rows[vnf] * ROW_STEP];

  const arrows = edges.map(([from, to]) => {
    const [x1, y1, x2, y2] = [...corner(from), ...corner(to)].map((value, index) => value + [WIDTH, HEIGHT / 2, -5, HEIGHT / 2][index]);
    const turn = x2 - (COLUMN_STEP - WIDTH - 5);
    // An edge that skips a column runs between two rows if a box stands in its own.
    const isBlocked = columns.slice(depth(from) + 1, depth(to)).flat().some((vnf) => rows[vnf] === rows[from]);
    const lane = isBlocked ? y1 - ROW_STEP / 2 : y1;
    const passing = turn > x1 ? `C${x1 + 9} ${y1} ${x1 + 6} ${lane} ${x1 + 15} ${lane}H${turn}` : "";
    return [
      svg("path", { class: "edge", d: `M${x1} ${y1}${passing}C${turn + 9} ${lane} ${x2 - 9} ${y2} ${x2} ${y2}` }),
      svg("path", { d: `M${x2 + 5} ${y2}l-6 3.5v-7Z` }),
    ];
  });
  const boxes = vnfs.map(([name, kind], vnf) => {
    const instance = instances?.[vnf];
    return svg("g", { class: swapped.has(vnf) ? "vnf swapped" : "vnf", transform: `translate(${corner(vnf)})` },
      svg("title", {}, `${kind} (${name})` + (instance ? `: ${instance[0]} on ${instance[1]}` : "")),
      svg("rect", { width: WIDTH, height: HEIGHT, rx: 6 }),
      svg("text", { x: WIDTH / 2, y: 16 }, cut(`${vnf + 1} ${kind}`, 12)),
      svg("text", { class: "instance", x: WIDTH / 2, y: 30 }, cut(instance ? instance[1] : name, 14)),
    );
  });
  const [width, height] = [columns.length * COLUMN_STEP - 14, (Math.max(...rows) + 1) * ROW_STEP + 4];
  const style = `width: 100%; max-width: ${width}px; min-width: ${0.75 * width}px`;
  return svg("svg", { class: "dag", viewBox: `0 0 ${width} ${height}`, style }, arrows, boxes);
}
