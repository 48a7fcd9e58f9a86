"""Redraw the README's picture, by running the README's first block of code."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent

readme = (DOCS.parent / "README.md").read_text()
exec(re.findall(r"^```python\n(.*?)^```$", readme, re.M | re.S)[0])
plt.savefig(DOCS / "images" / "return_levels.png", dpi=120, bbox_inches="tight")
