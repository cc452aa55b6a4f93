// The options of MathJax, and the alignment of tables.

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

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("table.dataframe").forEach(alignWords);
});
