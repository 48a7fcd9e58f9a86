"""Saved fits go on chaining: in a new process, and in every later release."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.helpers import despite_doubts
from tests.saved.fits import AT, KINDS, answer, at_new_sites, fit_of, levels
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


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if KINDS[kind][1] in (levels, at_new_sites)]
)
def test_a_file_of_an_earlier_release_has_calibrated_limits(kind):
    fit = xr.load_dataset(HERE / f"format_1/{kind}.nc")
    fit = xe.predict(fit, AT) if KINDS[kind][1] is at_new_sites else fit
    band = xe.return_level_interval(fit, [10, 100])
    delta = levels(fit)
    for prefix in (name.removesuffix("lower") for name in band if name.endswith("lower")):
        lower, estimate, upper = (band[prefix + end] for end in ("lower", "estimate", "upper"))
        assert ((lower < estimate) & (estimate < upper)).all()
        ratio = (upper - lower) / (delta[prefix + "upper"] - delta[prefix + "lower"])
        assert ((ratio > 0.8) & (ratio < (20 if kind == "common_shape" else 8))).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_newer_format_is_a_clear_error(kind):
    fit = xr.load_dataset(HERE / f"format_{FORMAT}/{kind}.nc")
    with pytest.raises(ValueError, match=f"extremes_format={FORMAT + 1}.*Upgrade"):
        answer(kind, fit.assign_attrs(extremes_format=FORMAT + 1))
