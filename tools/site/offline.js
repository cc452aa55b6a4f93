// Maths and search with no network and no server.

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

// A page opened from disk may not fetch the search index, but it may load it as a script.
if (location.protocol === "file:") {
  const fetchFromServer = window.fetch;
  window.fetch = (address, ...rest) => {
    if (!String(address).endsWith("search.json")) return fetchFromServer(address, ...rest);
    return new Promise((resolve, reject) => {
      const script = document.createElement("script");
      script.src = String(address).replace(/json$/, "js");
      script.onload = () => resolve(Response.json(window.searchIndex));
      script.onerror = reject;
      document.head.append(script);
    });
  };
}
