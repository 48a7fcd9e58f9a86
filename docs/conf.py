import sys
from pathlib import Path

import xr_extremes

sys.path.insert(0, str(Path(__file__).parent))

project = "xr_extremes"
release = xr_extremes.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build", "jupyter_execute", "templates"]
templates_path = ["templates"]
html_theme = "furo"
autodoc_typehints = "none"
default_role = "code"
myst_heading_anchors = 3
add_module_names = False

napoleon_use_param = False  # Or parameters that share an entry would each repeat it.
napoleon_preprocess_types = True
napoleon_type_aliases = {"DataArray": "~xarray.DataArray", "Dataset": "~xarray.Dataset"}
# xarray's index has to be downloaded, so only `sphinx-build -t online` links to its pages.
if "online" in tags:  # noqa: F821
    intersphinx_mapping = {"xarray": ("https://docs.xarray.dev/en/stable/", None)}

nb_custom_formats = {".md": ["notebooks.read", {}]}
nb_execution_mode = "auto"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
