"""Coverage of pooled fits: on synthetic networks, and between halves of real records."""

import itertools
import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import special
from studies import PERIODS, Tally, growth, gumbel_at

import xr_extremes as xe

# Years, shape and tail; each with every site effect and reach of storms.
RECORDS = ((20, 0.3, 1), (20, -0.3, -1), (50, 0.1, 1), (50, -0.2, 1), (150, -0.1, 1))
EFFECTS = (0, 0.03, 0.1)
REACHES = (0, 40, 300)
LEVELS = xr.DataArray([0.5, 0.8, 0.9, 0.95, 0.98], dims="period")


def network(rng, trials, sites, years, xi, reach, effect=0.0, mu=30):
    """A plane times each site's own factor, under a Gaussian copula; and the true levels."""
    places = rng.uniform(0, 200, (2, sites))
    normal = rng.standard_normal((trials, years, sites))
    if reach:
        distance = np.hypot(*(places[:, :, None] - places[:, None]))
        normal = normal @ np.linalg.cholesky(np.exp(-distance / reach)).T
    coords = {
        name: ("station", axis, {"units": "km"}) for name, axis in zip("xy", places, strict=True)
    }
    u = xr.DataArray(-np.log(-special.log_ndtr(normal)), coords, ("trial", "year", "station"))
    own = xr.DataArray(rng.standard_normal((trials, sites)), dims=("trial", "station"))
    factor = (0.9 + u.x / 1000) * np.exp(effect * own)
    return factor * (mu + 10 * growth(u, xi)), factor * (mu + 10 * growth(gumbel_at(PERIODS), xi))


def _study(title, fit, trials, sites=60):
    rng = np.random.default_rng(1)
    with Tally(title) as tally:
        for (years, xi, sign), effect, reach in itertools.product(RECORDS, EFFECTS, REACHES):
            mu = 100 if xi == -0.2 else 30  # As of temperature: 10% of it is a whole scale.
            parts = [
                network(rng, trials // 4, sites, years, xi, reach, effect, mu) for _ in range(4)
            ]
            tail = "upper" if sign > 0 else "lower"
            bands = [
                xe.return_level_interval(fit(sign * data, tail=tail), PERIODS) for data, _ in parts
            ]
            band, truth = (
                xr.concat([part.drop_vars(["x", "y"]) for part in each], "trial")
                for each in (bands, [truth for _, truth in parts])
            )
            tally.add(f"{years} years, xi {xi}, effect {effect}, {reach} km", band, sign * truth)


def weighted(trials=200):
    _study("weighted, at gauges", xe.fit_weighted_gev, trials)


def ungauged(trials=200):
    _study(
        "weighted, ungauged",
        lambda data, tail: xe.fit_weighted_gev(data, leave_out=True, tail=tail),
        trials,
    )


def blended(trials=200):
    _study(
        "blended, at gauges",
        lambda data, tail: xe.fit_weighted_gev(data, blend=True, tail=tail),
        trials,
    )


def blended_ungauged(trials=200):
    options = {"blend": True, "leave_out": True}
    _study(
        "blended, ungauged",
        lambda data, tail: xe.fit_weighted_gev(data, tail=tail, **options),
        trials,
    )


def planes(trials=400):
    _study("surfaces, planes", xe.fit_spatial_gev, trials, 40)


def splines(trials=60):
    _study(
        "surfaces, splines",
        lambda data, tail: xe.fit_spatial_gev(data, smooth=True, tail=tail),
        trials,
        40,
    )


def common_shape(trials=400):
    rng = np.random.default_rng(2)
    with Tally("common shape") as tally:
        for (years, xi, _), spread, reach in itertools.product(RECORDS, (0, 0.03, 0.06), REACHES):
            shapes = xr.DataArray(rng.normal(xi, spread, (trials, 30)), dims=("trial", "station"))
            data, truth = network(rng, trials, 30, years, shapes, reach)
            band = xe.return_level_interval(xe.fit_gev(data, xi="common"), PERIODS)
            tally.add(f"{years} years, xi {xi} +- {spread}, {reach} km", band, truth)


def real_networks():
    folder = Path(os.environ["XR_EXTREMES_REFERENCE"], "data")
    daily = xr.load_dataarray(folder / "colorado_daily.nc")
    networks = {
        "Swiss rain": xr.load_dataarray(folder / "swiss_rain.nc"),
        "USHCN": xr.load_dataarray(folder / "ushcn_tmax.nc"),
        "Colorado": xe.block_maxima(daily, season=[4, 5, 6, 7, 8, 9, 10], min_coverage=0.8),
    }
    for name, data in networks.items():
        (dim,) = set(data.dims) - {"station"}
        yield name, data.drop_vars(dim).rename({dim: "year"})


def _pinball(fit, data):
    miss = data - xe.return_level(fit, 1 / (1 - LEVELS))
    return (miss * (LEVELS - (miss < 0))).mean(["year", "period"])


def _agreement(band, own):
    """The per cent of sites whose two estimates are within reach, the reaches added as errors."""
    gap = own.estimate - band.estimate
    reach = np.hypot(
        band.upper.where(gap > 0, band.lower) - band.estimate,
        own.lower.where(gap > 0, own.upper) - own.estimate,
    )
    return 100 * (abs(gap) <= reach).where(reach.notnull()).mean("station")


def real_data(splits=40):
    """A left-out interval from half the years is set against the site's own fit to the others."""
    periods = xr.DataArray([2, 20], dims="period")
    for name, data in real_networks():
        rng = np.random.default_rng(3)
        agree = []
        losses = []
        for _ in range(splits):
            order = rng.permutation(data.sizes["year"])
            first, second = (data.isel(year=half) for half in np.array_split(order, 2))
            left_out = xe.fit_weighted_gev(first, leave_out=True, covariates=["alt"])
            band = xe.return_level_interval(left_out, periods)
            own_bands = (
                xe.return_level_interval(xe.fit_gev(second), periods, method=method)
                for method in ("calibrated", "delta")
            )
            agree.append([_agreement(band, own) for own in own_bands])
            short, rest = (data.isel(year=part) for part in np.split(order, [15]))
            fits = [xe.fit_gev(short)] + [
                xe.fit_weighted_gev(short, covariates=["alt"], blend=blend, leave_out=leave_out)
                for leave_out, blend in itertools.product((False, True), repeat=2)
            ]
            loss = xr.concat([_pinball(fit, rest) for fit in fits], "fit")
            losses.append(loss.dropna("station").mean("station"))
        calibrated, delta = np.mean(agree, axis=0).round(1)
        print(f"{name}: at 2 and 20 years {calibrated}% agree; with own delta errors {delta}%")
        labels = ("own", "weighted", "blended", "left out", "left out and blended")
        pairs = zip(labels, np.mean(losses, axis=0), strict=True)
        print("  pinball loss from 15 years:", ", ".join(f"{a} {b:.4f}" for a, b in pairs))
