"""Reads a page as a notebook, so that it stays plain Markdown and the site shows its output.

A block marked `python` is run. One marked `py` is only shown, since it needs a batch system.
"""

import re

from nbformat import NotebookNode, v4

PREPARE = """
import os, tempfile, warnings
import numpy, pandas, xarray
from matplotlib.artist import Artist

os.chdir(tempfile.mkdtemp())
os.environ["XR_EXTREMES_OFFLINE"] = "1"
warnings.filterwarnings("ignore", "Drawing without coastlines")
warnings.filterwarnings("ignore", module="zarr")
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
xarray.set_options(display_style="text", display_width=90)
pandas.set_option("display.precision", 3)
%matplotlib inline
%config InlineBackend.rc = {"figure.dpi": 90}

# Plots return their axes, which need no line of output.
def _without_artists(result, shown=get_ipython().displayhook.compute_format_data):
    parts = list(result.values()) if isinstance(result, dict) else result
    if isinstance(parts, numpy.ndarray):
        parts = list(parts.flat)
    parts = parts if isinstance(parts, list | tuple) else [parts]
    return ({}, {}) if any(isinstance(part, Artist) for part in parts) else shown(result)

get_ipython().displayhook.compute_format_data = _without_artists
"""


def read(text: str) -> NotebookNode:
    parts = re.split(r"^```python\n(.*?)\n```$", text, flags=re.M | re.S)
    cells = [
        v4.new_code_cell(part) if number % 2 else v4.new_markdown_cell(part)
        for number, part in enumerate(parts)
        if part.strip()
    ]
    if len(parts) > 1:
        cells.insert(1, v4.new_code_cell(PREPARE, metadata={"tags": ["remove-cell"]}))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    return v4.new_notebook(cells=cells, metadata=metadata)
