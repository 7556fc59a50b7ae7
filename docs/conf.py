"""Sphinx's settings for the manual's site."""

project = "shelftwin"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "shelftwin"
html_show_copyright = False

myst_heading_anchors = 3
default_role = "literal"  # docstrings put code in single backticks
suppress_warnings = ["misc.highlighting_failure"]  # Pygments has no lexer for CSV
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints_format = "short"
python_use_unqualified_type_names = True
napoleon_use_ivar = True
autodoc_inherit_docstrings = False  # Gymnasium's own are not ours to show
