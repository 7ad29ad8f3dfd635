"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

from importlib.metadata import version as installed_version

project = "proxcse"
release = installed_version("proxcse")
author = "The proxcse developers"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
doctest_global_setup = """
import os, tempfile, warnings
import matplotlib, proxcse
matplotlib.use("Agg")
warnings.simplefilter("ignore", proxcse.MissingDataWarning)
started_in, folder = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(folder.name)
"""
doctest_global_cleanup = "os.chdir(started_in); folder.cleanup()"
