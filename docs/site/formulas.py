"""An MkDocs hook that turns TeX into MathML, which a browser draws with no script and no network."""

import html
import re

from latex2mathml.converter import convert

MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    return MARKED.sub(_mathml, content)


def _mathml(match: re.Match[str]) -> str:
    mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"{unknown[0]} is not known, in the formula {match[2]}")
    return mathml
