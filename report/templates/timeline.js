"use strict";
// One packet's time on links, in queues and in service, against the budget.

// A step is its kind, its name and its times. Between those times lie these parts, each with a colour's class and words.
const PARTS = {
  visit: [["network", "network"], ["waiting", "waiting"], ["service", "service"]],
  link: [["queued", "waiting at a link"], ["sending", "sending"], ["network", "travel"]],
  segment: [["network", "travel"], ["sending", "sending"], ["queued", "beyond the unloaded time"]],
  loss: [],
};
const showsLinks = (packet) => packet.steps.some(([kind]) => kind !== "visit");

// The parts that a packet's timeline has. Where links have rows of their own, an instance's row has no time on them.
function timelineKeys(packet) {
  const atLinks = ["link", "segment"].filter((kind) => packet.steps.some((step) => step[0] === kind)).flatMap((kind) => PARTS[kind]);
  const parts = [...atLinks, ...PARTS.visit.slice(showsLinks(packet) ? 1 : 0)];
  return [...new Map(parts.map(([kind, words]) => [words, html("small", { class: `key ${kind}` }, words)])).values()];
}

// The packet's time at links in a sentence or two. On parallel branches, these times overlap.
function linkWords(packet) {
  const of = (kind) => packet.steps.filter((step) => step[0] === kind);
  const span = (step, from, to = from + 1) => step[2 + to] - step[2 + from];
  const total = (steps, ...parts) => `${steps.reduce((sum, step) => sum + span(step, ...parts), 0).toFixed(2)} ms`;
  const links = of("link"), segments = of("segment"), words = [];
  if (links.length) {
    const worst = links.reduce((a, b) => (span(b, 0) > span(a, 0) ? b : a));
    const where = span(worst, 0) > 0 ? ` Its longest wait was at ${worst[1]}.` : "";
    words.push(`Summed over all its links and branches, it waited ${total(links, 0)}, was sent for ${total(links, 1)} and travelled ${total(links, 2)}.${where}`);
  }
  if (segments.length) {
    words.push(`Together, its segments took ${total(segments, 0, 3)}, against ${total(segments, 0, 2)} on idle links. The run did not time each link.`);
  }
  return words.join(" ");
}

function drawTimeline(packet, budgetMs, width) {
  const letters = showsLinks(packet) && width > 450 ? 26 : 14; // Of a row's name.
  const LEFT = 20 + 6 * letters, TOP = 32, ROW = 21; // In pixels: the room for names, the room for the two marks, and one bar.
  const ROUNDING_MS = 0.002; // The times of a step have three decimals.
  const steps = [...packet.steps];
  const lastMs = Math.max(0, ...steps.map((step) => step.at(-1)));
  if (packet.delay_ms > lastMs + ROUNDING_MS) steps.push(["visit", "to the egress", lastMs, packet.delay_ms]);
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
  const bars = steps.map(([kind, name, ...times], row) => [
    svg("text", { class: `at-${kind}`, x: LEFT - 6, y: TOP + row * ROW + 15, "text-anchor": "end" }, cut(name, letters)),
    kind === "loss" && svg("text", { class: "lost", x: x(times[0]), y: TOP + row * ROW + 16, "text-anchor": "middle" }, "✖"),
    times.slice(1).map((toMs, part) => {
      const box = { x: x(times[part]), width: Math.max(0, x(toMs) - x(times[part])), y: TOP + row * ROW + 4, height: 14 };
      const [colour, words] = PARTS[kind][part];
      const title = `${kind === "visit" ? "" : `${name}: `}${words} ${(toMs - times[part]).toFixed(2)} ms`;
      return svg("rect", { class: colour, ...box }, svg("title", {}, title));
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
