"""Coverage of index-flood fits at 10, 50 and 200 years, and their gain on real floods."""

import itertools
import os
from pathlib import Path

import numpy as np
import xarray as xr
from calibrate import shared_years
from studies import PERIODS, Tally, gumbel_at

import xr_extremes as xe
from xr_extremes.margins.distribution import DISTRIBUTIONS

# The range of the sites' t over its middle, and of their t3. Hosking and Wallis' H1 is about 1
# for the second, with 20 sites of 30 years.
HETEROGENEITY = {"alike": (0, 0), "mild": (0.3, 0.08), "strong": (0.7, 0.2)}
DEPENDENCE = {"independent": (0, 0.01), "some storms": (0.3, 0.5), "most storms": (0.7, 0.9)}


def region(rng, name, trials, sites, years, t3, heterogeneity, dependence, sign=1):
    """Ragged records of floods that grow with the catchment's area, and their true levels."""
    law = DISTRIBUTIONS[name]
    area = np.exp(rng.uniform(2, 7, sites))
    index = area**0.75 * np.exp(0.25 * rng.normal(size=(trials, sites)))
    first, second = rng.uniform(-0.5, 0.5, (2, trials, sites))
    t = (0.2 if sign > 0 else 0.12) * (1 + heterogeneity[0] * first)
    t3 = t3 + heterogeneity[1] * (0.7 * first + 0.7 * second)
    truth = law.with_lmoments(sign * index, index * t, t3, 0.11 + 0.1 * t3 + 0.7 * t3**2)
    u = np.concatenate(
        [shared_years(rng, "gev", trials // 10, years, sites, dependence) for _ in range(10)]
    )
    flows = np.maximum(sign * law.quantile(u, truth[:, :, None]), 1e-3)
    flows[:, np.arange(years) < rng.integers(0, years // 2, sites)[:, None]] = np.nan
    places = {"area": area, "x": rng.random(sites), "y": rng.random(sites)}
    coords = {key: ("site", values) for key, values in places.items()}
    levels = sign * law.quantile(gumbel_at(PERIODS.values), truth[:, :, None])
    data = xr.DataArray(flows, coords, ("trial", "site", "year"))
    return data, xr.DataArray(levels, dims=("trial", "site", "period"))


def _study(title, fit, cases, name="gev", trials=300, sign=1):
    rng = np.random.default_rng(21)
    with Tally(title) as tally:
        for (sites, years), t3, unlike, storms in itertools.product(*cases):
            kind = (HETEROGENEITY[unlike], DEPENDENCE[storms], sign)
            data, truth = region(rng, name, trials, sites, years, t3, *kind)
            fitted, sites_of = fit(data, name)
            band = xe.return_level_interval(fitted, PERIODS)
            note = f"doubts {100 * (fitted.doubts > 0).mean().item():.1f}%"
            case = f"{sites} x {years}, t3 {t3}, {unlike}, {storms}"
            tally.add(case, band, truth.isel(site=sites_of), note)


def _gauged(**options):
    return lambda data, name: (xe.fit_regional(data, name, **options), slice(None))


def _ungauged(data, name):
    at = data.isel(site=slice(3), trial=0, year=0, drop=True)
    return xe.fit_regional(data[:, 3:], name, at=at, covariates=["area"]), slice(3)


SIZES = ((6, 30), (20, 24), (20, 60))
SKEWS = (0.05, 0.2, 0.35)


def one_region():
    for unlike in HETEROGENEITY:
        _study(f"GEV, {unlike}", _gauged(), (SIZES, SKEWS, [unlike], DEPENDENCE))


def other_regional_fits():
    mild = ([(20, 40)], (0.1, 0.3), ["mild"], ("some storms", "most storms"))
    for name in ("generalized-logistic", "generalized-normal", "pearson3", "kappa"):
        _study(name, _gauged(), mild, name, 200)
    _study("region of influence", _gauged(neighbors=10), mild, trials=200)
    _study("ungauged", _ungauged, mild, trials=600)
    low = ([(20, 40)], (-0.15, 0.0), *mild[2:])
    _study("low flows", _gauged(tail="lower"), low, trials=200, sign=-1)


def uk_floods(repeats=10):
    """Each long record is cut to 15 years, and its other years score what is fitted to those."""
    flow = xr.load_dataset(Path(os.environ["XR_EXTREMES_REFERENCE"], "data", "uk_floods.nc")).flow
    flow = flow.assign_coords(log_area=np.log(flow.area), log_saar=np.log(flow.saar))
    metric = {"log_area": 100, "log_saar": 500, "bfihost": 800}
    name = "generalized-logistic"
    rng = np.random.default_rng(22)
    probability = xr.DataArray([0.9, 0.95, 0.98], dims="period")
    losses = []
    for _ in range(repeats):
        # Half of the long records at a time, so that the others stay whole as neighbours.
        tested = (flow.count("year") >= 25) & (rng.random(flow.sizes["station"]) < 0.5)
        ranks = flow.copy(data=rng.random(flow.shape)).where(flow.notnull()).to_pandas().rank()
        hidden = tested & (xr.DataArray(ranks) > 15)
        seen = flow.where(~hidden)
        fits = {
            "own 15 years": xe.fit_distribution(seen, name),
            "20 nearest": xe.fit_regional(seen, name, neighbors=20),
            "20 most alike": xe.fit_regional(seen, name, neighbors=20, metric=metric),
            "hydrometric area": xe.fit_regional(seen, name, regions="hydrometric_area"),
        }
        levels = [xe.return_level(fit, 1 / (1 - probability)) for fit in fits.values()]
        miss = (flow.where(hidden) - xr.concat(levels, "fit")) / flow.mean("year")
        losses.append(np.maximum(probability * miss, (probability - 1) * miss).mean("year"))
    loss = xr.concat(losses, "repeat")
    loss = loss.where(loss.notnull().all("fit")).mean("repeat")
    for title, each in zip(fits, loss.transpose("fit", ...), strict=True):
        ratio = (each.mean("station") / loss.isel(fit=0).mean("station")).values.round(3)
        better = (each.sum("period") < loss.isel(fit=0).sum("period")).sum().item()
        gauges = each.isel(period=0).count().item()
        print(f"| {title} | {' | '.join(map(str, ratio))} | {better} of {gauges} |")
