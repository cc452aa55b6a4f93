// The options of MathJax, tables and figures on narrow screens, and the search.

window.MathJax = {
  options: {
    // Only what the pages mark as maths is typeset, and the menu would load further files.
    ignoreHtmlClass: "cell-output",
    processHtmlClass: "math",
    enableMenu: false,
  },
  svg: { fontCache: "global", scale: 0.92 },
  // A mistake in a formula should be an error that the browser test sees.
  tex: { packages: { "[-]": ["noundefined", "noerrors"] } },
};

// pandas aligns every cell to the right. Columns of words read better from the left, and may wrap.
// They are counted from the right, since a row's index cells may be merged with those above.
function alignWords(table) {
  const rows = [...table.querySelectorAll("tbody tr")];
  const width = rows[0]?.querySelectorAll("td").length ?? 0;
  for (let place = 1; place <= width; place++) {
    const column = `:nth-last-child(${place}):not([colspan])`;
    const texts = [...table.querySelectorAll(`td${column}`)].map((cell) => cell.textContent);
    if (!texts.some((text) => /[a-z]{4}|[a-z]{2} [a-z]/i.test(text))) continue;
    const kind = texts.some((text) => text.length > 30) ? "sentences" : "words";
    table.querySelectorAll(`tr > ${column}`).forEach((cell) => cell.classList.add(kind));
  }
}

// When a table scrolls sideways, the labels of its rows stay in view. Long labels first scroll
// until they fill this share of the width, which leaves room for the numbers.
const SHARE_FOR_LABELS = 0.55;

function pinRowLabels(table) {
  const first = table.tBodies[0]?.rows[0];
  if (!first) return;
  const levels = first.querySelectorAll("th").length || 1;
  const widths = [...first.cells].slice(0, levels).map((cell) => cell.offsetWidth);
  const before = (level) => widths.slice(0, level).reduce((sum, width) => sum + width, 0);
  const room = SHARE_FOR_LABELS * table.closest("main").clientWidth;
  const excess = Math.max(0, before(levels) - room);
  for (const row of table.rows) {
    // A row lacks its outer labels where they are merged with those above.
    const merged = row.parentNode.tagName === "TBODY" ? first.cells.length - row.cells.length : 0;
    [...row.cells].slice(0, levels - merged).forEach((cell, place) => {
      cell.classList.add("row-label");
      cell.style.left = `${before(merged + place) - excess}px`;
    });
  }
}

// A phone shrinks a wide figure. This button shows it at full size, to be scrolled sideways.
function offerFullSize(image) {
  const frame = Object.assign(document.createElement("span"), { className: "figure-frame" });
  const button = Object.assign(document.createElement("button"), {
    className: "enlarge btn btn-sm btn-outline-secondary",
    textContent: "Enlarge",
  });
  image.replaceWith(frame);
  frame.append(image);
  frame.after(button);
  button.onclick = () => {
    button.textContent = frame.classList.toggle("full-size") ? "Fit to the screen" : "Enlarge";
  };
}

// Quarto ranks by the text alone, and the source has most of the text. So the source comes last.
// Before it, the closer match wins, and then the parts come in this order.
const PARTS = ["learn/guides/", "learn/", "reference", "method/", ""];

function searchRank({ href, title, section, text }, words) {
  const phrase = words.join(" ");
  const heading = `${title} ${section}`.toLowerCase();
  const matches = [
    (section || title).toLowerCase() === phrase,
    heading.includes(phrase),
    words.every((word) => heading.includes(word)),
    text.toLowerCase().includes(phrase),
    true,
  ];
  const closeness = matches.indexOf(true) + (href.startsWith("source/") ? matches.length : 0);
  return closeness * PARTS.length + PARTS.findIndex((part) => href.startsWith(part));
}

// Quarto looks for the query as one phrase, and has no option for ranking. So we wrap the library
// that it searches with, and look for each word, in any order.
function rankSearchResults(Fuse) {
  const search = Fuse.prototype.search;
  Fuse.prototype.search = function (query, { limit, ...options }) {
    const words = query.toLowerCase().match(/[^\s?]+/g);
    if (!words) return [];
    const anywhere = (word) => ({ $or: [{ title: word }, { section: word }, { text: word }] });
    const found = search.call(this, { $and: words.map(anywhere) }, options);
    found.forEach((result) => (result.rank = searchRank(result.item, words)));
    return found.sort((a, b) => a.rank - b.rank).slice(0, limit);
  };
}

document.addEventListener("DOMContentLoaded", () => {
  rankSearchResults(window.Fuse);
  document.querySelectorAll("table.dataframe").forEach(alignWords);
  document.querySelectorAll("main img").forEach(offerFullSize);
  const resized = new ResizeObserver((all) => all.forEach(({ target }) => pinRowLabels(target)));
  document.querySelectorAll("main table").forEach((table) => resized.observe(table));
});
