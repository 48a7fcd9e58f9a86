"""What the coverage studies share. Their samples are synthetic, and drawn with numpy alone."""

import numpy as np
import xarray as xr
from scipy import special

PERIODS = xr.DataArray([10, 50, 200], dims="period")
SHAPES = (-0.3, 0.0, 0.3)


def growth(u, xi):
    return u * special.exprel(xi * u)


def gumbel_at(period):
    return -np.log(-np.log1p(-1 / period))


def misses(band, truth):
    """By period, the per cent of truths under the lower limit and over the upper."""
    known = band.lower.notnull()
    dims = [dim for dim in known.dims if dim != "period"]
    sides = (truth < band.lower, truth > band.upper)
    return [100 * side.where(known).mean(dims).values for side in sides]


class Tally:
    """Prints each case, and at the end the range over them all."""

    def __init__(self, title):
        self.title = title
        self.covered = []
        self.sides = []

    def add(self, case, band, truth, note=""):
        under, over = misses(band, truth)
        self.covered += list(100 - under - over)
        self.sides += [*under, *over]
        cells = (
            f"{100 - a - b:4.1f} ({a:3.1f} {b:3.1f})" for a, b in zip(under, over, strict=True)
        )
        print(f"  {self.title}, {case:42s}", *cells, note, sep="  ", flush=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        low, middle, high = np.quantile(self.covered, [0, 0.5, 1])
        print(f"| {self.title} | {low:.1f} to {high:.1f} | {middle:.1f} | {max(self.sides):.1f} |")
