"""Saved fits go on chaining: in a new process, and in every later release."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.helpers import despite_doubts
from tests.saved.fits import KINDS, answer, fit_of
from xr_extremes.fits.settings import FORMAT

HERE = Path(__file__).parent
REOPEN = """
import json, pathlib, sys, xarray as xr
from tests.saved.fits import answer
engines = {".nc": "netcdf4", ".zarr": "zarr"}
print(json.dumps({
    path.name: answer(path.stem, xr.open_dataset(path, engine=engines[path.suffix], chunks={}))
    for path in pathlib.Path(sys.argv[1]).iterdir()
}))
"""


@pytest.mark.slow
@despite_doubts
def test_every_kind_of_fit_chains_on_in_a_new_process(tmp_path):
    expected = {}
    for kind in KINDS:
        fit = fit_of(kind)
        fit.to_netcdf(tmp_path / f"{kind}.nc")
        fit.to_zarr(tmp_path / f"{kind}.zarr")
        expected |= dict.fromkeys([f"{kind}.nc", f"{kind}.zarr"], answer(kind, fit))
    printed = subprocess.check_output([sys.executable, "-c", REOPEN, tmp_path], cwd=HERE.parents[1])
    assert json.loads(printed) == expected


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("format_*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_file_of_an_earlier_release_gives_its_answer(path):
    fit = xr.load_dataset(path)
    np.testing.assert_allclose(answer(path.stem, fit), fit.attrs["answer"], rtol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_newer_format_is_a_clear_error(kind):
    fit = xr.load_dataset(HERE / f"format_{FORMAT}/{kind}.nc")
    with pytest.raises(ValueError, match=f"extremes_format={FORMAT + 1}.*Upgrade"):
        answer(kind, fit.assign_attrs(extremes_format=FORMAT + 1))
