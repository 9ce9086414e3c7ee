"""A table in a web page, which is what Nord Pool's yearly `.xls` files are."""

import html
import re

_OPENING = re.compile(r"\s*(?:<\?xml[^>]{0,200}>\s*)?<(?:!doctype html|html|table|meta|head|style)", re.I)
_TAG = re.compile(r"<(/?[a-z!]\w*)([^<>]*)>", re.I)


def is_table_page(text: str) -> bool:
    return _OPENING.match(text[:1000]) is not None and "<table" in text[:100_000].lower()


def page_text(page: str) -> str:
    """Return the cells as tab-separated text, a line for each row."""
    parts: list[str] = []
    in_cell, end = False, 0
    for tag in _TAG.finditer(page):
        if in_cell:
            parts.append(" ".join(html.unescape(page[end : tag.start()]).replace('"', "'").split()))
        name, end = tag[1].lower(), tag.end()
        if name in ("td", "th"):
            parts.append("\t" if in_cell else "")
            in_cell = True
        elif name in ("/td", "/th") and in_cell:
            parts.append("\t")
            in_cell = False
        elif name == "tr":
            parts.append("\n")
            in_cell = False
    return "".join(parts).removeprefix("\n")
