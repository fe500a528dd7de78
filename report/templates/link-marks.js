"use strict";
// The directions of links on the map: how full each is, where packets were dropped, and which links are one-way.

// A transform that puts the origin this share of the way between two points, with the x axis along that way.
function along([x, y], [toX, toY], share) {
  const degrees = (Math.atan2(toY - y, toX - x) * 180) / Math.PI;
  return `translate(${x + share * (toX - x)} ${y + share * (toY - y)}) rotate(${degrees})`;
}

// Each direction is half an arrow on its right-hand side of the link. That leaves the middle to a request's route.
function linkMarks(network, points, size, nodeRadius, colourOf) {
  const GAP = 1.2; // In pixels, between an arrow and the middle of its link.
  const metric = byId("link-metric")?.value;
  const isInView = ([a, b]) => [0, 1].every((axis) => {
    const ends = [points[a][axis], points[b][axis]];
    return Math.max(...ends) >= 0 && Math.min(...ends) <= size[axis];
  });
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const mostDropped = network.limited.reduce((most, link) => Math.max(most, link.at(-1)), 0);
  const arrows = [], crosses = [];
  for (const [a, b, mbps, delayMs, load, reserved, peak, dropped] of network.limited.filter(isInView)) {
    const share = Math.min(1, { load, reserved, peak }[metric]);
    const [dx, dy] = [0, 1].map((axis) => points[b][axis] - points[a][axis]);
    const length = Math.hypot(dx, dy) || 1, scale = Math.min(1.6, Math.max(0.4, length / 50));
    const tip = length - Math.min(nodeRadius + 1, length / 4), side = GAP + scale * (1 + 5 * share);
    const neck = Math.max(tip / 2, tip - 8 * scale - side);
    const d = `M0 ${GAP}H${tip}L${neck} ${side + 2.5 * scale}V${side}H0Z`;
    const title = `${network.nodes[a]} → ${network.nodes[b]}: ${mbps} Mbit/s, ${delayMs} ms; mean load ${percent(load)}; `
      + `reserved ${percent(reserved)} on average, ${percent(peak)} at the peak; ${dropped} dropped`;
    const transform = along(points[a], points[b], 0);
    arrows.push([share, svg("path", { class: "direction", d, fill: colourOf(share), transform }, svg("title", {}, title))]);
    const [x, y] = [points[a][0] + 0.35 * dx - (side * dy) / length, points[a][1] + 0.35 * dy + (side * dx) / length];
    if (dropped) crosses.push(svg("text", { class: "drops", x, y, "font-size": 8 + 10 * Math.sqrt(dropped / mostDropped) }, "✖"));
  }
  const oneWay = network.one_way.filter(isInView).map(([a, b]) =>
    svg("path", { class: "one-way", d: "M4 0L-4 3.5V-3.5Z", transform: along(points[a], points[b], 0.45) }));
  // The fullest are drawn last, so that nothing hides them.
  return [oneWay, arrows.sort((a, b) => a[0] - b[0]).map(([, arrow]) => arrow), crosses];
}
