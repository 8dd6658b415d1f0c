-- Equation labels, which pandoc's MathML drops, boxes in which wide things scroll, and our script.

local TAG = "\\tag%s*(%b{})"

local function bracketed(label)
  return "(" .. label:sub(2, -2) .. ")"
end

-- The sign for a prime is raised already. As a superscript, Chromium would draw it as a speck.
local function with_plain_primes(tex)
  local guarded = tex:gsub("\\text%a*%b{}", function(words)
    return (words:gsub("'", "’"))
  end)
  return (guarded:gsub("'", "\\text{′}"))
end

function Math(formula)
  formula.text = with_plain_primes(formula.text)
  if formula.mathtype ~= "DisplayMath" then
    return formula
  end
  local original = formula.text
  local bare, count = formula.text:gsub(TAG, "")
  local parts = { pandoc.Span(formula, { class = "formula" }) }
  if count == 1 then
    local label = pandoc.Span(bracketed(formula.text:match(TAG)), { class = "formula-label" })
    parts = { pandoc.Span(pandoc.Math("DisplayMath", bare), { class = "formula" }), label }
  elseif count > 1 then -- one for each line, so they stay on their lines
    local text = formula.text:gsub(TAG, function(label)
      return "\\qquad\\text{" .. bracketed(label) .. "}"
    end)
    parts = { pandoc.Span(pandoc.Math("DisplayMath", text), { class = "formula" }) }
  end
  local whole = pandoc.Span(parts, { class = "equation" })
  for label in original:gmatch(TAG) do
    whole = pandoc.Span(whole, { id = "equation-" .. label:sub(2, -2), class = "numbered" })
  end
  return whole
end

-- Jupyter also takes an environment without dollar signs for a display.
function RawInline(raw)
  local name = raw.format == "tex" and raw.text:match("^\\begin{(%a+)")
  if name == "equation" or name == "align" or name == "gather" then
    return Math(pandoc.Math("DisplayMath", raw.text))
  end
end

function Meta()
  quarto.doc.add_html_dependency({ name = "qsqr", scripts = { "page.js" } })
end

function Table(written)
  return pandoc.Div(written, { class = "written" })
end
