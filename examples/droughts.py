"""Synthetic tables for drought_attribution.py."""

import numpy as np
import pandas as pd


def synthetic_tables() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A drought index that falls by 1 for each degree of warming, observed and in five models."""
    rng = np.random.default_rng(0)
    world = pd.DataFrame({"year": np.arange(1950, 2024), "gmst": np.linspace(0, 1.1, 74) ** 2})
    observed = world.assign(spei=rng.normal(-world.gmst))
    observed.loc[73, "spei"] = -3
    runs = [world.assign(model=name, spei=rng.normal(-world.gmst)) for name in "ABCDE"]
    return observed, world, pd.concat(runs)
