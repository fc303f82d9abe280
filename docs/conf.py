"""Sphinx's settings. The tutorial's stored outputs are shown, and a test runs it."""

from svfit_numba import __version__

project, author, release = "svfit-numba", "The svfit-numba developers", __version__
html_theme, html_show_copyright = "furo", False
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
autodoc_typehints, autodoc_member_order = "description", "bysource"
autodoc_typehints_description_target = "documented"
html_static_path, html_css_files = ["style"], ["wrap.css"]
