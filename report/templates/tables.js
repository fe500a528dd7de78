"use strict";
// Make the tables that the page came with sortable.

for (const table of document.querySelectorAll("table.sortable")) {
  const numeric = alignNumbers(table);
  const body = table.tBodies[0];
  makeSortable([...table.rows[0].cells], (column, compare) => {
    const value = (row) => {
      const text = row.cells[column].firstChild?.textContent.trim() ?? "";
      if (!numeric[column]) return text;
      const number = parseFloat(text.replaceAll(",", ""));
      return Number.isNaN(number) ? null : number;
    };
    body.append(...[...body.rows].sort((a, b) => compare(value(a), value(b))));
  });
}
