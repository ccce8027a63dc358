"""An MkDocs hook that ends the gallery's page with each example's case, check and picture."""

import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in EXAMPLES.glob("pictures/*.png"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "gallery.md":
        return markdown
    checks = tomllib.loads((EXAMPLES / "checks.toml").read_text(encoding="utf-8"))
    return "\n\n".join([markdown, *(_entry(name, check) for name, check in checks.items())])


def _entry(name: str, check: dict) -> str:
    title, case = (EXAMPLES / f"flows/{name}.toml").read_text(encoding="utf-8").split("\n", 1)
    place = f" at {tuple(check['probe'])}" if "probe" in check else ""
    less = f" less {check['less']}" if "less" in check else ""
    source = check.get("source") or f"That is NGSolve's value at degree {check['degrees'][-1]}."
    return (
        f"## {name}\n\n{title.lstrip('# ')}\n\n```toml\n{case}```\n\n"
        f"`{check['quantity']}`{place}{less} must be within {100 * check['tolerance']:g}% of {check['reference']:g}. "
        f"{source}\n\n![The picture of {name}](examples/{name}.png){{ loading=lazy }}"
    )
