import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The tests run in parallel themselves.

import matplotlib
import pandas as pd
import pytest
import xarray as xr
from hypothesis import settings

import xr_extremes
from tests import chains
from xr_extremes.plot import coastlines

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not item.get_closest_marker("slow"):
            item.add_marker("quick")


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No test reaches for the network or leaves a figure open."""
    monkeypatch.setattr(coastlines, "_download", lambda scale: None)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def shared_steps(monkeypatch):
    """The chains of the contract make each first step once for the same data."""
    for step in chains.FIRST_STEPS:
        monkeypatch.setattr(chains, step.__name__, chains.remembered(step))


@pytest.fixture(scope="session")
def reference():
    """Open a data set or a table of reference values by its file name."""
    if not (folder := os.environ.get("XR_EXTREMES_REFERENCE")):
        pytest.skip("XR_EXTREMES_REFERENCE does not name the folder of reference data")

    def load(name):
        if name.endswith(".json"):
            return json.loads(Path(folder, "reference", name).read_text())
        path = next(Path(folder, "data").glob(name))
        return pd.read_csv(path) if name.endswith(".csv") else xr.load_dataset(path)

    return load


@pytest.fixture(scope="session")
def daily():
    return xr_extremes.tutorial.rainfall(years=30, shape=(4, 5))


@pytest.fixture(scope="session")
def maxima(daily):
    return daily.extremes.block_maxima()
