// The options of MathJax, the alignment of tables, and the order of search results.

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

// Quarto ranks by the text alone, and the source has most of the text. So the source comes last.
// Before it, a match in a heading beats one in the text, and then the parts come in this order.
const PARTS = ["learn/guides/", "learn/", "reference", "method/", ""];

function searchRank({ href, title, section }, query) {
  if (href.startsWith("source/")) return 2 * PARTS.length;
  const inHeading = `${title} ${section}`.toLowerCase().includes(query.trim().toLowerCase());
  return PARTS.findIndex((part) => href.startsWith(part)) + (inHeading ? 0 : PARTS.length);
}

// Quarto has no option for this, so we wrap the library that it searches with.
function rankSearchResults(Fuse) {
  const search = Fuse.prototype.search;
  Fuse.prototype.search = function (query, { limit, ...options }) {
    const found = search.call(this, query, options);
    found.sort((a, b) => searchRank(a.item, query) - searchRank(b.item, query));
    return found.slice(0, limit);
  };
}

document.addEventListener("DOMContentLoaded", () => {
  rankSearchResults(window.Fuse);
  document.querySelectorAll("table.dataframe").forEach(alignWords);
});
