"""Sphinx's settings. Nothing here may need the network, so there is no intersphinx or MathJax."""

from epsf_net import __version__

project = "epsf-net"
release = __version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

# Links in the Markdown pages name headings as GitHub does.
myst_heading_anchors = 3
# This would turn the two hyphens of an option into a dash.
smartquotes = False

# In a docstring, `name` is a link to that name.
default_role = "py:obj"
add_module_names = False
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"epsf-net {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
