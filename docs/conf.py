"""The site. Its source is the checkout itself, so that each link also works on the plain pages."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import control_fwmor

project, release = "control_fwmor", control_fwmor.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "docs/*.md",
    "docs/jobs/*.md",
    "docs/api/*.rst",
    "notebooks/*.ipynb",
]
# Of the page for each function, which is written to docs/api
templates_path = [str(Path(__file__).parent / "templates")]

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # `make notebooks` stores the outputs, and the tests run them
default_role = "code"
autodoc_typehints, autodoc_preserve_defaults = "none", True
napoleon_google_docstring = napoleon_use_rtype = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows "V, W : ndarray"

html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"  # which browsers draw themselves, with nothing to download


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The navigation has the rows of the README's table of the manual, with their links."""
    if name == root_doc:
        manual = source[0][source[0].index("## Manual") :]
        for caption, links in re.findall(r"^\| (\w[\w ]*) \| (\[.*) \|$", manual, re.MULTILINE):
            pages = "\n".join(re.findall(r"\(([\w/-]+)\.\w+\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def formula(display: str) -> tuple[Callable[..., None], None]:
    def visit(writer: Any, node: nodes.Element) -> None:
        room = ' style="padding: 0.5em 0"' * (display == "block")
        writer.body.append(convert(node.astext(), display=display).replace("<math", f"<math{room}"))
        raise nodes.SkipNode

    return visit, None


def add_index(app: Sphinx, failure: Exception | None) -> None:
    if not failure:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
    app.add_html_math_renderer("mathml", formula("inline"), formula("block"))
