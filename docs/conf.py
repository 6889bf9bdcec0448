"""Sphinx's settings for `make docs`. Nothing here may need the network."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "shrinkzoo"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "api", "pages"]

# GitHub's anchors, so that one link serves the Markdown and the site.
myst_heading_anchors = 4
# Indented blocks are formulas and commands, which the default would colour as Python.
highlight_language = "none"

default_role = "py:obj"
add_module_names = False
# Or a slip in one of PyMC's docstrings would fail our build.
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
# Aliases expand to many lines, and the result's type is `Any` because it depends on ArviZ's version.
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
