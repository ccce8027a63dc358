"""TOML as people type it: numbers in Fortran's style are read, and a syntax error comes with its likely cause."""

import re
import sys
from typing import Any

from hho_mpi.case.mistakes import DECIMAL_COMMA, Mistake, shorten

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_DEPTH = 16

# An unclosed string runs to the end of its line or of the text, so that no search ever starts over.
_STRING_OR_COMMENT = (
    r'"""(?:\\[\s\S]?|[^\\])*?(?:"{3,5}|\Z)'
    r"|'''[\s\S]*?(?:'{3,5}|\Z)"
    r'|"(?:\\.?|[^"\\\n])*"?'
    r"|'[^'\n]*'?"
    r"|#.*"
)
_LOOSE_NUMBER = r"(?<![^=\[,\s])(?P<sign>[-+]?)(?P<whole>[0-9]*)(?P<point>\.[0-9]*)?(?:[dDeE](?P<power>[-+]?[0-9]+))?"
_REPAIRABLE = re.compile(
    rf"{_STRING_OR_COMMENT}|(?=[-+]?\.?[0-9]){_LOOSE_NUMBER}(?=[ \t]*(?:[,\]}}#\n]|\Z))|(?P<gap>\xa0)"
)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]*\.){{{MAX_DEPTH}}}")

# What to look for in the line that failed, most telling first.
_CAUSES = (
    (r"[“”„‘’«»]", 'it has typographic (smart) quotes; use straight ones, as in "text"'),
    (r'=\s*"[^"]*\\', "a backslash starts an escape in TOML; write Windows paths with forward slashes"),
    (r"=\s*[-+]?\d+,\d", DECIMAL_COMMA + ", and put a list in brackets"),
    (r"^[^\"'#]*\d,0\d", DECIMAL_COMMA),
    (r"=[^\"']*[−–—]", 'it has a typographic dash; use the plain minus sign "-"'),
    (r"^```", "this is a Markdown fence; remove it, and the closing one"),
    (r"^\s*(//|;|%|!)", 'a comment starts with "#"'),
    (r"^\s*[\w.]+\s*:", 'write "key = value", not "key: value"'),
    (r"=\s*\(", "a list goes in square brackets, and an expression in quotes"),
    (r"=[^\"'#]*;", "a line needs no semicolon, and commas separate the items of a list"),
    (r"=\s*(#|$)", "the value is missing"),
    (r"^[^=]*=[^\"'#={]*([A-Za-df-z*/^]|\be)", 'words and expressions go in quotes, as "wall" or "1 / 800"'),
)


def parse_toml(text: str) -> dict[str, Any]:
    # The parser takes memory as the square of a dotted key's length.
    if _LONG_KEY.search(re.sub(_STRING_OR_COMMENT, "", text)):
        raise Mistake(f"a dotted key is nested too deeply: the limit is {MAX_DEPTH} levels")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_REPAIRABLE.sub(_repair, text))
    except tomllib.TOMLDecodeError as error:
        raise Mistake(_explain(str(error), text)) from None
    except RecursionError:
        raise Mistake(f"lists or tables are nested too deeply: the limit is {MAX_DEPTH} levels") from None
    except ValueError:
        raise Mistake("a number has too many digits") from None


def _repair(match: re.Match[str]) -> str:
    """Spell 1.5d-3, 1. and .5 as TOML does, and make a no-break space plain. Strings and comments stay."""
    if match["gap"]:
        return " "
    if not (match["point"] or match["power"]):
        return match[0]
    power = f"e{match['power']}" if match["power"] else ""
    return f"{match['sign']}{match['whole'] or 0}{(match['point'] or '.').ljust(2, '0')}{power}"


def _explain(complaint: str, text: str) -> str:
    problem, _, place = complaint.rpartition(" (at ")
    lines = text.split("\n")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    if problem.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        cause = "this key or table is given twice"
    else:
        cause = next((cause for pattern, cause in _CAUSES if re.search(pattern, line[:500])), "")
    return f"line {number}: not valid TOML: {cause or shorten(problem[:1].lower() + problem[1:])}\n    {shorten(line)}"
