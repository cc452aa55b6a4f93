
"use strict";
const FEWEST_ROWS = 10, ROWS_AT_ONCE = 100;
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function numberIn(text) {
  return parseFloat(text.replace(/[<>,]/g, "").replace("infinity", "Infinity"));
}

function sorted(rows, column, isNumber, sign) {
  const keyed = rows.map(row => {
    const text = row.cells[column].textContent;
    return { row, key: isNumber ? numberIn(text) : text };
  });
  const compare = isNumber
    ? (a, b) => isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key) || 0
    : (a, b) => sign * collator.compare(a.key, b.key);
  return keyed.sort(compare).map(item => item.row);
}

function enhance(table) {
  const body = table.tBodies[0], headings = [...table.tHead.rows[0].cells];
  const hasNumbers = table.classList.contains("numbers");
  const search = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search" });
  const count = element("span", { className: "quiet", role: "status" });
  const more = element("button", { className: "more", textContent: "Show more" });
  let rows = [...body.rows], limit = ROWS_AT_ONCE;

  function show() {
    const wanted = search.value.trim().toLowerCase();
    const text = row => (hasNumbers ? row.cells[0] : row).textContent.toLowerCase();
    const matching = wanted ? rows.filter(row => text(row).includes(wanted)) : rows;
    const shown = matching.slice(0, limit), total = matching.length.toLocaleString("en");
    body.replaceChildren();
    shown.forEach(row => body.append(row));
    count.textContent = `${shown.length.toLocaleString("en")} of ${total} shown`;
    more.hidden = shown.length === matching.length;
  }

  headings.forEach((heading, column) => {
    const button = element("button", { textContent: heading.textContent });
    button.addEventListener("click", () => {
      const ascending = heading.ariaSort !== "ascending";
      headings.forEach(other => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      rows = sorted(rows, column, hasNumbers && column > 0, ascending ? 1 : -1);
      show();
    });
    heading.replaceChildren(button);
  });
  search.addEventListener("input", () => { limit = ROWS_AT_ONCE; show(); });
  more.addEventListener("click", () => { limit *= 5; show(); });
  table.parentElement.before(search, count);
  table.parentElement.after(more);
  show();
}

for (const table of document.querySelectorAll("table.long")) {
  if (table.rows.length > FEWEST_ROWS) enhance(table);
}
