import sys
from pathlib import Path

import xr_extremes

sys.path.insert(0, str(Path(__file__).parent))

project = "xr_extremes"
release = xr_extremes.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
autodoc_typehints = "none"
default_role = "code"
myst_heading_anchors = 3

nb_custom_formats = {".md": ["notebooks.read", {}]}
nb_execution_mode = "auto"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
