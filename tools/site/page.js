// Two repairs to Quarto's pages: the order of search results, and the sidebar by keyboard.

const PER_PAGE = 4;

// The manual comes first, then the method and the studies, and the source last.
function audience({ href, crumbs }) {
  if (href.startsWith("reference.html#qsqr.studies.")) return 1;
  if (/^(index\.html|reference\.html|tutorials\/)/.test(href)) return 0;
  return crumbs?.[0] === "Internals" ? 2 : 1;
}

// Fuse marks a long text down, which buries the entry of `fit`. We count mentions instead.
function relevance({ title, section, text }, query) {
  const mentions = (words) => (words ?? "").toLowerCase().split(query).length - 1;
  const heading = (section || title).toLowerCase();
  const named = heading === query || heading === `qsqr.${query}`;
  const headed = heading.split(/[\s.,:?]+/).some((word) => word.startsWith(query));
  return 1000 * named + 100 * headed + Math.min(mentions(text), 99);
}

function ranked(results, query) {
  const seen = new Map();
  return results
    .map((result) => [audience(result.item), relevance(result.item, query), result])
    .sort((a, b) => a[0] - b[0] || b[1] - a[1])
    .map(([, , result]) => result)
    .filter(({ item }) => {
      const page = item.href.split("#")[0];
      seen.set(page, (seen.get(page) ?? 0) + 1);
      return seen.get(page) <= PER_PAGE;
    });
}

function rankSearches() {
  const search = window.Fuse.prototype.search;
  window.Fuse.prototype.search = function (query, { limit, ...options } = {}) {
    return ranked(search.call(this, query, options), query.trim().toLowerCase()).slice(0, limit);
  };
}

// A section's heading is a link with no address, which the Tab key passes over.
function openSectionsByKeyboard() {
  for (const heading of document.querySelectorAll(".sidebar-item-text[data-bs-toggle]")) {
    heading.tabIndex = 0;
    heading.setAttribute("role", "button");
    heading.addEventListener("keydown", (event) => {
      if (event.key === "Enter" || event.key === " ") {
        event.preventDefault();
        heading.click();
      }
    });
  }
}

document.addEventListener("DOMContentLoaded", () => {
  openSectionsByKeyboard();
  rankSearches();
});
