-- Typeset maths with a local MathJax. Quarto's own set-up loads scripts from a network.

local has_maths = false

local function mark(formula)
  has_maths = true
  local tex = formula.text:gsub("&", "&amp;"):gsub("<", "&lt;"):gsub(">", "&gt;")
  local html = '<span class="math inline">\\(%s\\)</span>'
  if formula.mathtype == "DisplayMath" then
    html = '<span class="math display">\\[%s\\]</span>'
  end
  return pandoc.RawInline("html", html:format(tex))
end

function Pandoc(page)
  page = page:walk({ Math = mark })
  quarto.doc.add_html_dependency({ name = "site", scripts = { "site.js" } })
  if has_maths then
    -- tools/present.py finds the file and names it in the page's front matter.
    local path = pandoc.utils.stringify(page.meta["mathjax-file"])
    quarto.doc.add_html_dependency({
      name = "mathjax",
      scripts = { { name = "mathjax.js", path = path, attribs = { defer = "defer" } } },
    })
  end
  return page
end
