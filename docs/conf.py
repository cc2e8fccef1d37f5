"""The documentation site. Build it with: python -m sphinx -W docs build/site"""

import colorme

project = "colorme"
release = colorme.__version__
author = "the colorme contributors"
copyright = author

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = f"colorme {release}"
default_role = "py:obj"
myst_heading_anchors = 3
highlight_language = "none"
autodoc_typehints = "none"  # The docstrings give the types, with their units.
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
