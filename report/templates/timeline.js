"use strict";
// One packet's time on links, in queues and in service, against the budget.

const PARTS = ["network", "waiting", "service"];

function drawTimeline(packet, budgetMs, width) {
  const LEFT = 104, TOP = 32, ROW = 21; // In pixels: the room for names, the room for the two marks, and one bar.
  const ROUNDING_MS = 0.002; // The times of a step have three decimals.
  // A step is an instance, and when the packet left for it, arrived, started and finished.
  const steps = [...packet.steps];
  const lastMs = Math.max(0, ...steps.map((step) => step[4]));
  if (packet.delay_ms > lastMs + ROUNDING_MS) steps.push(["to the egress", lastMs, packet.delay_ms]);
  const endMs = 1.04 * Math.max(budgetMs, packet.predicted_ms, packet.delay_ms ?? lastMs);
  const x = (ms) => LEFT + (ms / endMs) * (width - LEFT - 12);
  const bottom = TOP + steps.length * ROW + 4;

  // Ticks are at least 80 pixels apart, at 1, 2 or 5 times a power of ten.
  const rough = endMs / Math.max(2, (width - LEFT) / 80), power = 10 ** Math.floor(Math.log10(rough));
  const tickMs = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = Array.from({ length: Math.floor(endMs / tickMs) + 1 }, (_, count) => [
    svg("path", { class: "grid", d: `M${x(count * tickMs)} ${TOP}V${bottom}` }),
    svg("text", { x: x(count * tickMs), y: bottom + 14, "text-anchor": "middle" }, `${+(count * tickMs).toPrecision(3)}`),
  ]);
  const bars = steps.map(([name, ...times], row) => [
    svg("text", { x: LEFT - 6, y: TOP + row * ROW + 15, "text-anchor": "end" }, cut(name, 14)),
    times.slice(1).map((toMs, part) => {
      const box = { x: x(times[part]), width: Math.max(0, x(toMs) - x(times[part])), y: TOP + row * ROW + 4, height: 14 };
      return svg("rect", { class: PARTS[part], ...box }, svg("title", {}, `${PARTS[part]} ${(toMs - times[part]).toFixed(2)} ms`));
    }),
  ]);
  const mark = (kind, ms, y) => {
    const side = x(ms) > width / 2 ? -1 : 1;
    return [
      svg("path", { class: kind, d: `M${x(ms)} ${y - 10}V${bottom}` }),
      svg("text", { x: x(ms) + 5 * side, y, "text-anchor": side < 0 ? "end" : "start" }, `${kind} ${ms.toFixed(1)} ms`),
    ];
  };
  return svg("svg", { class: "timeline", viewBox: `0 0 ${width} ${bottom + 34}` },
    ticks, bars, mark("budget", budgetMs, 11), mark("predicted", packet.predicted_ms, 28),
    svg("text", { x: (LEFT + width) / 2, y: bottom + 30, "text-anchor": "middle" }, "Time since it was sent (ms)"),
  );
}
