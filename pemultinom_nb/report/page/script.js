"use strict";
const ROWS_AT_FIRST = 6, MORE_ROWS = 50;
const collator = new Intl.Collator("en", { numeric: true });

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The number that a cell begins with, or NaN. "<0.001" lies just below 0.001, and ">99%" above 99.
function numberIn(text) {
  const value = parseFloat(text.replace(/^[<>]|,/g, "").replace("infinity", "Infinity"));
  return value * ({ "<": 1 - 1e-9, ">": 1 + 1e-9 }[text[0]] ?? 1);
}

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Map(await new Response(stream).json());
}

// The numbers of the rows, in the order of these cells. Dashes come last in both directions.
function sorted(cells, isName, sign) {
  const keys = cells.map(numberIn), rows = [...cells.keys()];
  if (isName || keys.every(isNaN)) return rows.sort((a, b) => sign * collator.compare(cells[a], cells[b]));
  return rows.sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || 0);
}

async function build(place) {
  const columns = await unpacked(place.dataset.table);
  const notes = columns.get("note") ?? [], found = columns.get("found") ?? [];
  const headings = [...columns.keys()].filter(name => name !== "note" && name !== "found");
  const names = columns.get(headings[0]).map(name => name.toLowerCase());
  const classes = columns.get(headings.find(name => name.startsWith("Class"))) ?? [];
  const search = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search" });
  const count = element("span", { className: "quiet", role: "status" });
  const more = element("button", { className: "more", textContent: "Show more" });
  const head = element("tr"), body = element("tbody");
  let order = [...names.keys()], limit = ROWS_AT_FIRST;

  function line(row) {
    const cells = headings.map(heading => element("td", {}, columns.get(heading)[row]));
    cells.slice(1).forEach((cell, column) => cell.dataset.label = headings[column + 1]);
    if (notes[row]) cells[0].append(" ", element("small", {}, notes[row]));
    return element("tr", { className: found[row] ? "found" : "" }, ...cells);
  }

  function show() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const has = row => word => `${names[row]} ${classes[row] ?? ""}`.toLowerCase().includes(word);
    const matching = order.filter(row => words.every(has(row)));
    const isExact = row => words.includes(names[row]);
    const shown = matching.sort((a, b) => isExact(b) - isExact(a)).slice(0, limit);
    body.replaceChildren(...shown.map(line));
    count.textContent = matching.length
      ? `${shown.length} of ${matching.length.toLocaleString("en")} rows`
      : "Nothing has this name. Check its spelling.";
    more.hidden = shown.length === matching.length;
  }

  for (const heading of headings) {
    const button = element("button", {}, heading), cell = element("th", {}, button);
    button.addEventListener("click", () => {
      const ascending = cell.ariaSort !== "ascending";
      for (const other of head.cells) other.removeAttribute("aria-sort");
      cell.ariaSort = ascending ? "ascending" : "descending";
      const isName = heading === headings[0] || heading.startsWith("Class");
      order = sorted(columns.get(heading), isName, ascending ? 1 : -1);
      limit = Math.max(limit, MORE_ROWS);
      show();
    });
    head.append(cell);
  }
  search.addEventListener("input", () => { limit = MORE_ROWS; show(); });
  more.addEventListener("click", () => { limit += MORE_ROWS; show(); });
  const className = headings.length > 3 ? "folding" : "";
  place.replaceChildren(search, count, element("table", { className }, element("thead", {}, head), body), more);
  show();
}

document.querySelectorAll(".long").forEach(build);
