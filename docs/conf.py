"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.errors import ExtensionError

DOCS = Path(__file__).resolve().parent
sys.path.append(str(DOCS.parent / "tests" / "benchmarks"))

import stored  # noqa: E402

project = "proxcse"
release = installed_version("proxcse")
author = "The proxcse developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
]
exclude_patterns = ["_build"]
html_math_renderer = "mathml"
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

# The examples run in a scratch folder that holds the files which they read.
doctest_global_setup = f"""
import glob, os, shutil, tempfile, warnings
import matplotlib, proxcse
matplotlib.use("Agg")
warnings.simplefilter("ignore", proxcse.MissingDataWarning)
started_in, folder = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(folder.name)
shutil.copy({str(DOCS.parent / "datasets" / "registry.xpt")!r}, ".")
shutil.copy({str(DOCS / "quadratic_backend.py")!r}, ".")
"""
doctest_global_cleanup = f"""
shown = glob.glob("*.png") + glob.glob("pbc_report.html")
for name in shown if "PROXCSE_REDRAW" in os.environ else []:
    shutil.copy(name, {str(DOCS / "figures")!r})
os.chdir(started_in)
folder.cleanup()
"""


def inline_math(writer, node):
    """Write a formula as MathML, which a browser draws without a script from the network."""
    writer.body.append(tex2mathml(node.astext()))
    raise nodes.SkipNode


def block_math(writer, node):
    """Write each of a directive's equations, which blank lines separate, on a line of its own."""
    for equation in node.astext().strip().split("\n\n"):
        mathml = tex2mathml(equation, as_block=True)
        writer.body.append(f'<div class="math" style="margin: 0.8em 0">{mathml}</div>')
    raise nodes.SkipNode


def measured(name, rawtext, text, lineno, inliner, options=None, content=None):
    """Quote a benchmark's figure, as in :measured:`sealed | coverage | backend=pmmr | .1%`."""
    env = inliner.document.settings.env
    try:
        words = stored.quoted(text)
    except (LookupError, OSError, ValueError) as error:
        raise ExtensionError(
            f"{env.docname}, line {lineno}: cannot read {rawtext}", error
        ) from error
    env.note_dependency(str(stored.path_of(stored.parts_of(text)[0])))
    return [nodes.Text(words)], []


def setup(app):
    app.add_role("measured", measured)
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
