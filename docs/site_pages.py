"""A Sphinx extension for what the Markdown leaves to the site: equations, the vignettes' order, and a front door."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

_FRONT_DOOR = '<!DOCTYPE html><meta http-equiv="refresh" content="0; url={0}.html"><a href="{0}.html">The manual</a>\n'


def write_equation(translator: Any, node: nodes.Element) -> None:
    """Write an equation as MathML, which browsers draw with no script and no network."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def list_vignettes(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the vignettes in the site's contents, in the order of the table that introduces them."""
    if page == "vignettes/README":
        names = re.findall(r"^\| \[.*\]\((\w+)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *names, "```", ""])


def write_front_door(app: Sphinx, error: Exception | None) -> None:
    """Send a reader who opens the site's top folder to its first page."""
    if error is None and app.builder.format == "html":
        Path(app.outdir, "index.html").write_text(_FRONT_DOOR.format(app.config.root_doc), encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.connect("source-read", list_vignettes)
    app.connect("build-finished", write_front_door)
    return {"parallel_read_safe": True}
