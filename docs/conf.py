"""Sphinx's settings. The source folder is the repository's root, so that links between pages work there too."""

import sys
from pathlib import Path

import tagglm

sys.path.insert(0, str(Path(__file__).parent))

project, release, copyright = "tagglm", tagglm.__version__, "the tagglm developers"
root_doc = "docs/index"
include_patterns = ["docs/**", "vignettes/**", "data/README.md", "CONTRIBUTING.md"]
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx_copybutton", "api_pages", "site_pages"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # They would turn an option's two hyphens into a dash.

default_role = "py:obj"  # A name in backquotes becomes a link, if the reference has it.
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "tagglm"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
copybutton_selector = "div:not(.highlight-text) > div.highlight > pre"
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. ", True
