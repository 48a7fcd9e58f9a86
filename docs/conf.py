import xr_extremes

project = "xr_extremes"
release = xr_extremes.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
autodoc_typehints = "none"
default_role = "code"
myst_heading_anchors = 3
