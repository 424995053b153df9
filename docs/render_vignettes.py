"""Run each vignette as a notebook, and write it to vignettes/html: ``make vignettes``."""

import contextlib
import os
import re
import tempfile
from pathlib import Path

import jupytext
from nbconvert import HTMLExporter
from nbconvert.filters import markdown2html
from nbconvert.preprocessors import ExecutePreprocessor
from traitlets.config import Config

FOLDER = Path(__file__).resolve().parents[1] / "vignettes"
PAGE = """<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><style>
body {{ font: 16px/1.55 system-ui, sans-serif; color: #1d2430; max-width: 58rem; margin: 0 auto; padding: 1rem; }}
pre {{ font-size: .82rem; line-height: 1.4; overflow-x: auto; margin: .5rem 0; padding: .5rem .8rem; }}
.input pre {{ background: #f4f5f7; }} .output pre {{ border-left: 3px solid #0173b2; }}
.output_stderr pre {{ border-color: #c85a00; white-space: pre-wrap; }}
.anchor-link {{ display: none; }} img {{ max-width: 100%; }} td, th {{ padding: .2rem 1rem .2rem 0; text-align: left; }}
</style>{body}</html>"""


def render(path: Path) -> str:
    notebook = jupytext.read(path)
    local = Config({"KernelManager": {"transport": "ipc" if os.name == "posix" else "tcp"}})
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        ExecutePreprocessor(timeout=600, kernel_name="python3", config=local).preprocess(notebook)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":  # A warning begins with the kernel's temporary file, and ends with code.
            output["text"] = re.sub(r"^\S+:\d+: (.*)\n  .*$", r"\1", output["text"], flags=re.MULTILINE)
    exporter = HTMLExporter(template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True)
    title = notebook.cells[0].source.splitlines()[0].lstrip("# ")
    return PAGE.format(title=title, body=exporter.from_notebook_node(notebook)[0])


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)
    (out := FOLDER / "html").mkdir(exist_ok=True)
    for vignette in sorted(FOLDER.glob("*.py")):
        (out / f"{vignette.stem}.html").write_text(render(vignette), encoding="utf-8")
    index = markdown2html((FOLDER / "README.md").read_text("utf-8").replace(".py)", ".html)"))
    (out / "index.html").write_text(PAGE.format(title="Vignettes", body=index), encoding="utf-8")
    print(f"Wrote {out / 'index.html'}")
