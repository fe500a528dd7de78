"use strict";
// The network with the load of its nodes and links, and one plan's route on it. It is drawn in pixels, so zooming keeps all sizes.

function makeMap(network) {
  const canvas = byId("map");
  const numbers = new Map(network.nodes.map((name, number) => [name, number]));
  const load = new Map(network.load);
  const NAMED_UP_TO = 120; // With more nodes than this in view, only those that the request visits are named.
  const MAX_LINES = 5; // In the label of a visited node.
  // visited gives the lines of a label for the ingress, the egress and each node with one of the request's VNFs.
  // framed has the points that the view must fit.
  let routes = [], visited = new Map(), framed = network.points, zoom = 1, shift = [0, 0], scale = 1;

  // A function from a point in the unit square to pixels. It leaves a margin for the labels.
  function projection(width, height) {
    const spans = [0, 1].map((axis) => {
      const values = framed.map((point) => point[axis]);
      return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
    });
    const [across, down] = spans.map(([low, high]) => Math.max(high - low, 0.02));
    const [x, y] = spans.map(([low, high], axis) => (low + high) / 2 + shift[axis]);
    scale = zoom * Math.min((width - 90) / across, (height - 60) / down);
    return (point) => [width / 2 + (point[0] - x) * scale, height / 2 - (point[1] - y) * scale];
  }

  // A label takes the first side of its node that is free. Only a visited node's label may cover another.
  function labeller(width, height) {
    const taken = [];
    const isFree = ([left, top, right, bottom]) =>
      !taken.some((box) => left < box[2] && right > box[0] && top < box[3] && bottom > box[1]);
    const isInside = ([left, top, right, bottom]) => left >= 0 && top >= 0 && right <= width && bottom <= height;
    const place = ([x, y], lines, kind, gap) => {
      const isVisited = kind === "visited-name";
      // The size in pixels is estimated from the width of a letter and the height of a line in page.css.
      const w = Math.max(...lines.map((line) => line.length)) * (isVisited ? 7.3 : 5.8), h = lines.length * 13;
      const corners = [gap, 2.2 * gap].slice(0, isVisited ? 2 : 1).flatMap((d) => [
        [x + d, y - h / 2], [x - d - w, y - h / 2], [x - w / 2, y - d - h], [x - w / 2, y + d],
        [x + d / 2, y - d - h], [x - d / 2 - w, y + d], [x + d / 2, y + d], [x - d / 2 - w, y - d - h],
      ]);
      const boxes = corners.map(([left, top]) => [left, top, left + w, top + h]).filter(isInside);
      const box = boxes.find(isFree) ?? (isVisited ? boxes[0] : undefined);
      if (!box) return null;
      taken.push(box);
      return lines.map((line, row) => svg("text", { class: kind, x: box[0], y: box[1] + 10 + 13 * row }, line));
    };
    return { place, block: ([x, y], r) => taken.push([x - r, y - r, x + r, y + r]) };
  }

  const colourOf = (share) => network.colours[Math.round(Math.min(1, share) * (network.colours.length - 1))];

  function dot(name, [cx, cy], radius) {
    const own = load.get(name);
    if (!own) return svg("circle", { cx, cy, r: radius / 2.5, fill: "#9aa1ad" }, svg("title", {}, name));
    const share = Math.min(1, own[byId("metric").value]);
    const fill = colourOf(share);
    const title = svg("title", {}, `${name}: ${(100 * share).toFixed(0)}%`);
    return svg("circle", { class: "node", cx, cy, r: Math.max(radius, 4.5), fill }, title);
  }

  // The route's line, with an arrow on each link that is drawn long enough for one.
  function routeMarks(points) {
    const arrows = points.slice(1).map(([x, y], step) => {
      const isLong = Math.hypot(x - points[step][0], y - points[step][1]) > 34;
      return isLong && svg("path", { class: "arrow", d: "M6 0L-5 5.5V-5.5Z", transform: along(points[step], [x, y], 0.62) });
    });
    return [svg("polyline", { class: "route", points: points.join(" ") }), arrows];
  }

  function draw() {
    const { width, height } = canvas.getBoundingClientRect();
    const points = network.points.map(projection(width, height));
    const at = (name) => points[numbers.get(name)];
    const seen = network.nodes.filter((name) => at(name).every((value, axis) => value >= 0 && value <= [width, height][axis]));
    const radius = Math.max(2.5, Math.min(7, width / Math.sqrt(seen.length + 1) / 10));
    const labels = labeller(width, height);
    const named = seen.length <= NAMED_UP_TO ? seen.filter((name) => !visited.has(name)) : [];
    for (const name of seen.length <= NAMED_UP_TO ? seen.filter((each) => load.has(each)) : []) labels.block(at(name), radius - 1);
    for (const name of visited.keys()) labels.block(at(name), radius + 2);
    const visitedNames = [...visited].map(([name, lines]) => labels.place(at(name), [cut(name, 20), ...lines], "visited-name", radius + 7));
    for (const name of named) labels.block(at(name), radius - 1);
    canvas.replaceChildren(svg("g", {},
      svg("path", { class: "links", d: network.links.map(([a, b]) => `M${points[a]}L${points[b]}`).join("") }),
      linkMarks(network, points, [width, height], radius, colourOf),
      named.map((name) => labels.place(at(name), [cut(name, 16)], "name", radius + 2)),
      routes.map((route) => routeMarks(route.map(at))),
      seen.sort((a, b) => load.has(a) - load.has(b)).map((name) => dot(name, at(name), radius)),
      [...visited.keys()].map((name) => svg("circle", { class: "visited", cx: at(name)[0], cy: at(name)[1], r: radius + 3.5 })),
      visitedNames,
    ));
  }

  function frame(names) {
    framed = names.length > 1 ? names.map((name) => network.points[numbers.get(name)]) : network.points;
    [zoom, shift] = [framed === network.points ? 1 : 0.8, [0, 0]];
    draw();
  }
  const onRoute = () => [...new Set([...routes.flat(), ...visited.keys()])];

  byId("scale").style.background = `linear-gradient(to right, ${network.colours})`;
  for (const menu of document.querySelectorAll("#metric, #link-metric")) menu.onchange = draw;
  canvas.classList.toggle("with-loads", network.limited.length > 0);
  byId("zoom-in").onclick = () => { zoom *= 1.5; draw(); };
  byId("zoom-out").onclick = () => { zoom /= 1.5; draw(); };
  byId("zoom-route").onclick = () => frame(onRoute());
  byId("zoom-all").onclick = () => frame([]);
  canvas.onpointerdown = (down) => {
    const start = shift;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (move) => {
      shift = [start[0] - (move.clientX - down.clientX) / scale, start[1] + (move.clientY - down.clientY) / scale];
      draw();
    };
  };
  canvas.onlostpointercapture = () => { canvas.onpointermove = null; };
  new ResizeObserver(draw).observe(canvas);

  return function showPlan(detail, plan) {
    routes = (plan?.routes ?? []).filter((route) => route.length > 1 && route.every((name) => numbers.has(name)));
    visited = new Map();
    const add = (node, line) => numbers.has(node) && visited.set(node, [...(visited.get(node) ?? []), line]);
    add(detail?.ends[0], "ingress");
    plan?.instances.forEach(([instance, node], number) => add(node, `${number + 1} ${cut(instance, 16)}`));
    add(detail?.ends[1], "egress");
    for (const lines of visited.values()) if (lines.length > MAX_LINES) lines.splice(MAX_LINES - 1, Infinity, `and ${lines.length - MAX_LINES + 1} more`);
    frame(network.nodes.length > NAMED_UP_TO ? onRoute() : []);
  };
}
