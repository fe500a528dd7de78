"use strict";
// All about the chosen request: its orders, a packet's timeline, and the description of its decision.

// Show the first item, and return a menu that shows the others. With one item, return false for no menu.
function chooser(items, label, describe, show) {
  const menu = html("select", { "aria-label": label, change: () => show(items[menu.selectedIndex]) },
    items.map((item, number) => html("option", {}, describe(item, number))));
  show(items[0]);
  return items.length > 1 && menu;
}

function ordersCard(detail, showPlan) {
  const drawing = html("div");
  const order = (title, ...dag) => [html("p", {}, title), html("div", { class: "scrolls" }, drawDag(detail.vnfs, ...dag))];
  const show = (plan) => {
    const isKept = ([a, b]) => plan.edges.some((edge) => edge[0] === a && edge[1] === b);
    const swapped = new Set(plan ? detail.base.filter(([a, b]) => isKept([b, a])).flat() : []);
    const after = swapped.size ? "After the order action, with its nodes" : "As placed; the base order was kept";
    drawing.replaceChildren(
      ...order("As requested", detail.base, null, swapped),
      ...(plan ? order(after, plan.edges, plan.instances, swapped) : []),
    );
    showPlan(detail, plan);
  };
  const menu = chooser(detail.plans, "Plan", (_, number) => (number ? `After move ${number}` : "First plan"), show);
  return html("div", { class: "card" }, html("h3", {}, "Order"), html("div", { class: "controls" }, menu), drawing);
}

function timelineCard(packets, budgetMs) {
  const drawing = html("div"), words = html("p"), keys = html("span", { class: "keys" });
  let shown, drawnWidth;
  const draw = () => drawing.replaceChildren(drawTimeline(shown, budgetMs, (drawnWidth = drawing.clientWidth || 600)));
  const show = (packet) => {
    shown = packet;
    const spareMs = budgetMs - packet.delay_ms;
    const place = packet.steps.find(([kind]) => kind === "loss")?.[1];
    const result = packet.delay_ms === null
      ? `was lost (${packet.loss || "missing"})${place ? ` at the link ${place}` : ""}`
      : `took ${packet.delay_ms.toFixed(2)} ms: ${Math.abs(spareMs).toFixed(2)} ms ${spareMs < 0 ? "over" : "under"} budget`;
    words.textContent = `Packet ${packet.seq}${packet.plan ? `, sent after move ${packet.plan},` : ""} ${result}. ${linkWords(packet)}`.trim();
    keys.replaceChildren(...timelineKeys(packet));
    draw();
  };
  new ResizeObserver(() => drawing.clientWidth !== drawnWidth && requestAnimationFrame(draw)).observe(drawing);
  const menu = chooser(packets, "Packet", (packet) => `The ${packet.role} packet`, show);
  return html("div", { class: "card" },
    html("h3", {}, "One packet's timeline"), html("div", { class: "controls" }, menu, keys), words, drawing);
}

// A block is a heading, an indented line or a table, as report/account.py makes them.
function descriptionBlock(block) {
  if (typeof block === "string") return html(block.startsWith(" ") ? "p" : "h4", {}, block);
  const [header, rows] = block;
  const isChosen = (row) => (header[1] === "* chosen" ? row[1].startsWith("*") : row.at(-1) === "chosen");
  const table = html("table", {},
    html("thead", {}, html("tr", {}, header.map((name) => html("th", {}, name)))),
    html("tbody", {}, rows.map((row) => html("tr", { class: isChosen(row) ? "chosen" : "" }, row.map((cell) => html("td", {}, cell))))),
  );
  alignNumbers(table);
  return html("div", { class: "scrolls" }, table);
}

function showDetail(request, detail, showPlan) {
  if (!detail) {
    showPlan(null, null);
    const words = ["This request's details are not in the page's sample. ", html("code", {}, "rqsafe explain"), " prints those of any request."];
    byId("detail").replaceChildren(html("div", { class: "card" }, html("h3", {}, `Request ${request.id}`), html("p", {}, words)));
    return;
  }
  const [title, arrival, ...decision] = detail.description;
  const outcome = html("span", { class: `outcome outcome-${request.outcome}` }, request.words);
  byId("detail").replaceChildren(
    html("div", { class: "card" }, html("h3", {}, title), html("p", {}, outcome, ".", arrival)),
    html("div", { class: "pair" },
      ordersCard(detail, showPlan), detail.packets.length > 0 && timelineCard(detail.packets, request.budget)),
    html("div", { class: "card" }, html("h3", {}, "The decision"), decision.map(descriptionBlock)),
  );
}
