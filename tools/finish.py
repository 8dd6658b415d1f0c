"""Changes to the rendered site, for which Quarto has no setting."""

import json
import re
from html import unescape
from pathlib import Path

from equations import link_comments

# pandoc writes combining accents, which have no width. Browsers draw those left of their letter,
# and at some fractions of a pixel Chromium does not draw them at all. These have a width.
ACCENTS = str.maketrans("\u0300\u0301\u0302\u0303\u0306\u0307\u0308\u030c\u20d7‾", "`´ˆ˜˘˙¨ˇ→¯")
ACCENT = re.compile('<mo accent="true">(.)</mo>')
OPENING = re.compile(r'<main.*?</header>(.*?)(?:<section [^>]*class="level2|</main>)', re.DOTALL)


def with_plain_accents(html: str) -> str:
    def plain(found: re.Match[str]) -> str:
        if (accent := found[1].translate(ACCENTS)) == found[1]:
            return found[0]
        return f'<mo accent="true" stretchy="false">{accent}</mo>'

    return ACCENT.sub(plain, html)


def opening(html: str) -> str:
    """The text above a page's first heading. Quarto's index can omit its code, lists and tables."""
    found = OPENING.search(html)
    markup = r"(?s)<(annotation|style|script)\b.*?</\1>|<[^>]*>"
    return unescape(re.sub(markup, "", found[1])).strip() if found else ""


def finish(out: Path) -> None:
    openings = {}
    for path in out.rglob("*.html"):
        page, html = path.relative_to(out), path.read_text(encoding="utf-8")
        openings[page.as_posix()] = opening(html)
        html = link_comments(with_plain_accents(html), page.with_suffix(".ipynb"))
        path.write_text(html, encoding="utf-8")
    index = out / "search.json"
    entries = json.loads(index.read_text(encoding="utf-8"))
    entries = [entry | {"text": openings.get(entry["href"]) or entry["text"]} for entry in entries]
    index.write_text(json.dumps(entries), encoding="utf-8")
