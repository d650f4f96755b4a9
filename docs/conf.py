"""The site that `make docs` builds, from the README, the manual and the executed tutorials."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import genpanis_pyro

project, release = "genpanis-pyro", genpanis_pyro.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the repository, so that links work both there and on the site.
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "tutorials/*.ipynb"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make tutorials` keeps their outputs
default_role = "literal"

autodoc_default_options = {
    "members": True,
    "imported-members": True,
    "member-order": "alphabetical",
}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", project
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"  # which needs no script from another host

MANUAL = {
    "Using it": "commands python input-files images volumes effective surveys vessels results "
    "materials recipes training design suggest calibration",
    "How it works": "equations architecture inference solvers",
    "Reference": "reference limits performance experiments",
}


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name == root_doc:
        trees = {"Tutorials": ["tutorials/?-*", "tutorials/??-*"]}
        trees |= {title: [f"docs/{p}" for p in pages.split()] for title, pages in MANUAL.items()}
        trees["Reference"].append("CHANGELOG")
        for title, pages in trees.items():
            lines = ["```{toctree}", f":caption: {title}", ":hidden:", ":glob:", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def write_math(writer: Any, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    writer.body.append(f'<div class="formula">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    """The README is the front page, which a server expects under another name."""
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)
