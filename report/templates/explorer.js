"use strict";
// The list of requests: search, sort, turn pages and choose.

(() => {
  const PAGE = 18; // Rows on a page.
  const COLUMNS = [
    ["Request", "id"], ["Family", "family"], ["Outcome", "words"], ["Arrival (ms)", "arrival"],
    ["Budget (ms)", "budget"], ["Predicted (ms)", "predicted"], ["Mean measured (ms)", "measured"],
  ];
  const FIRST_NUMBER = 3; // The columns from this one on hold numbers.
  const data = JSON.parse(byId("data").textContent);
  const details = new Map(data.details);
  const showPlan = makeMap(data.network);
  const requests = data.requests.map(([, id, family, reason, outcome, arrival, budget, predicted, measured]) => {
    const words = data.outcomes[outcome] + (reason ? `: ${reason}` : "");
    return { id, family, outcome, words, arrival, budget, predicted, measured, text: `${id} ${family} ${words}`.toLowerCase() };
  });
  const onlySampled = byId("sampled").firstElementChild;
  let matches = [], unsampled = 0, first = 0, chosen = null;

  function row(request) {
    const cells = COLUMNS.map(([, key], column) => {
      if (column >= FIRST_NUMBER) return html("td", { class: "number" }, request[key]?.toFixed(1) ?? "-");
      return html("td", { title: request[key], class: key === "words" ? `outcome outcome-${request.outcome}` : "" }, request[key]);
    });
    const click = () => {
      choose(request);
      history.replaceState(null, "", "#request=" + encodeURIComponent(request.id));
    };
    const keydown = (event) => event.key === "Enter" && click();
    return (request.row = html("tr", { tabindex: 0, "aria-selected": request === chosen, click, keydown }, cells));
  }

  function turnTo(position) {
    first = position;
    const shown = matches.slice(first, first + PAGE);
    byId("requests").tBodies[0].replaceChildren(...shown.map(row));
    const count = shown.length ? `${first + 1} to ${first + shown.length} of ${matches.length.toLocaleString("en")}` : "No request matches";
    byId("count").textContent = count + (unsampled ? `; ${unsampled.toLocaleString("en")} more without details` : "");
    byId("earlier").disabled = first === 0;
    byId("later").disabled = first + PAGE >= matches.length;
  }

  function filter() {
    const query = byId("search").value.trim().toLowerCase(), outcome = byId("outcome").value;
    const words = query.split(/\s+/);
    const found = requests.filter((each) => (!outcome || each.outcome === +outcome) && words.every((word) => each.text.includes(word)));
    // A request that is asked for by its whole id comes first, with details or without.
    const isNamed = (each) => each.id.toLowerCase() === query;
    matches = [...found.filter(isNamed), ...found.filter((each) => !isNamed(each) && (!onlySampled.checked || details.has(each.id)))];
    unsampled = found.length - matches.length;
    turnTo(0);
  }

  function choose(request) {
    chosen?.row?.setAttribute("aria-selected", false);
    request.row?.setAttribute("aria-selected", true);
    showDetail((chosen = request), details.get(request.id), showPlan);
  }

  // Choose the request that the address names, as in report.html#request=r7.
  function followAddress() {
    const id = new URLSearchParams(location.hash.slice(1)).get("request");
    const request = requests.find((each) => each.id === id);
    if (request) {
      choose(request);
      turnTo(PAGE * Math.floor(Math.max(0, matches.indexOf(request)) / PAGE));
      byId("explorer").scrollIntoView();
    }
    return request;
  }

  const headings = COLUMNS.map(([name], column) => html("th", { class: column >= FIRST_NUMBER ? "number" : "" }, name));
  byId("requests").rows[0].append(...headings);
  makeSortable(headings, (column, compare) => {
    requests.sort((a, b) => compare(a[COLUMNS[column][1]], b[COLUMNS[column][1]]));
    filter();
  });
  data.outcomes.forEach((name, value) => {
    if (requests.some((each) => each.outcome === value)) byId("outcome").append(html("option", { value }, name));
  });
  byId("sampled").hidden = details.size === requests.length;
  byId("search").oninput = byId("outcome").onchange = onlySampled.onchange = filter;
  byId("earlier").onclick = () => turnTo(first - PAGE);
  byId("later").onclick = () => turnTo(first + PAGE);
  addEventListener("hashchange", followAddress);
  filter();
  if (!followAddress() && matches.length) choose(matches.slice(0, PAGE).find((each) => each.measured !== null) ?? matches[0]);
})();
