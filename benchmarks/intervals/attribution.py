"""Coverage of the limits of a probability ratio and a change in intensity, on synthetic records."""

import itertools

import numpy as np
import xarray as xr
from scipy import stats
from studies import PERIODS, Tally

import xr_extremes as xe

WORLDS = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
RARITY = xr.DataArray([10, 100], dims="period")


def warming(years):
    return xr.DataArray(1.2 * np.linspace(0, 1, years) ** 2, dims="year", name="gmst")


def true_law(xi, change, slope, gmst):
    """The slope is in units of the scale. A xi of None is the normal law."""
    factor = np.exp(slope / 4 * gmst) if change == "scale" else 1
    location = 4 * factor + (slope * gmst if change == "shift" else 0)
    return stats.norm(location, factor) if xi is None else stats.genextreme(-xi, location, factor)


def fitted(data, xi, **options):
    if xi is None:
        return xe.fit_distribution(data, "normal", method="mle", **options)
    return xe.fit_gev(data, **options)


def _limits(result, name):
    return xr.Dataset({side: result[f"{name}_{side}"] for side in ("lower", "upper")})


def _truths(xi, change, slope):
    now, then = (true_law(xi, change, slope, gmst) for gmst in (1.2, 0))
    event = RARITY.copy(data=now.isf(1 / RARITY))
    with np.errstate(divide="ignore"):
        ratio = 1 / RARITY / then.sf(event)
    return event, ratio, event - then.isf(1 / RARITY)


def ratios(trials=1000):
    """Each line has the 10- and the 100-year event. Half the cases give it by its value."""
    rng = np.random.default_rng(31)
    for change, shapes in (("shift", (-0.2, 0.0, None)), ("scale", (0.0, 0.15, None))):
        with Tally(f"ratio, {change}") as of_ratio, Tally(f"intensity, {change}") as of_change:
            cases = itertools.product((40, 100), shapes, (0, 1))
            for (years, xi, slope), by_value in zip(cases, itertools.cycle((1, 1, 0, 0, 0, 1))):
                gmst = warming(years)
                values = true_law(xi, change, slope, gmst.values).rvs((trials, years), rng)
                data = xr.DataArray(values, dims=("trial", "year"))
                fit = fitted(data, xi, covariates=[gmst], change=change)
                event, ratio, intensity = _truths(xi, change, slope)
                given = {"value": event} if by_value else {"period": RARITY}
                result = xe.attribute(fit, data=data, **given, **WORLDS)
                case = f"{years} years, xi {xi}, slope {slope}, by {next(iter(given))}"
                of_ratio.add(case, _limits(result, "probability_ratio"), ratio)
                of_change.add(case, _limits(result, "intensity_change"), intensity)


def weighted_ratios(trials=150):
    """Twelve gauges that share part of each year's weather."""
    rng = np.random.default_rng(32)
    places = {axis: ("site", 100 * rng.random(12)) for axis in "xy"}
    with Tally("ratio, weighted fits") as tally:
        models = (("shift", -0.15), ("scale", 0.1))
        for (change, xi), years, shared in itertools.product(models, (40, 80), (0.2, 0.7)):
            gmst = warming(years)
            common, alone = (rng.normal(size=(trials, sites, years)) for sites in (1, 12))
            normal = shared**0.5 * common + (1 - shared) ** 0.5 * alone
            values = true_law(xi, change, 0.7, gmst.values).ppf(stats.norm.cdf(normal))
            data = xr.DataArray(values, places, ("trial", "site", "year"))
            options = {"covariates": [gmst], "change": change, "neighbors": 9, "degree": 0}
            event, ratio, _ = _truths(xi, change, 0.7)
            result = xe.attribute(xe.fit_weighted_gev(data, **options), event, **WORLDS)
            case = f"{change}, {years} years, {shared} shared"
            tally.add(case, _limits(result, "probability_ratio"), ratio)


def ratios_from_days(trials=400):
    """Independent days, whose annual maximum has the law of the shift model."""
    rng = np.random.default_rng(34)
    for name in ("3 largest", "point process"):
        with Tally(f"ratio, {name}") as tally:
            for years, xi, slope in itertools.product((30, 70), (-0.15, 0.1), (0, 1)):
                time = xr.date_range("1950", periods=365 * years, calendar="noleap")
                gmst = warming(years).assign_coords(year=1950 + np.arange(years))
                law = true_law(xi, "shift", slope, gmst.values.repeat(365))
                # The milder nine tenths of the days are alike, and in neither fit.
                chance = np.maximum(rng.random((trials, len(time))), 0.9) ** 365
                data = xr.DataArray(law.ppf(chance), {"time": time}, ("trial", "time"))
                if name == "3 largest":
                    data = xe.block_largest(data, 3, run=1)
                    fit = xe.fit_largest(data, covariates=[gmst])
                else:
                    threshold = true_law(xi, "shift", slope, 0).ppf(np.exp(-4))
                    fit = xe.fit_point_process(data, threshold=threshold, covariates=[gmst])
                event, ratio, _ = _truths(xi, "shift", slope)
                result = xe.attribute(fit, event, data=data, **WORLDS)
                case = f"{years} years, xi {xi}, slope {slope}"
                tally.add(case, _limits(result, "probability_ratio"), ratio)


def levels_in_a_climate(trials=4000):
    rng = np.random.default_rng(33)
    models = {"GEV, scale": (0.1, "scale"), "normal, shift": (None, "shift")}
    for title, (xi, change) in (models | {"normal, scale": (None, "scale")}).items():
        with Tally(title) as tally:
            for years, climate in itertools.product((20, 40, 100), (0, 1.2)):
                gmst = warming(years)
                values = true_law(xi, change, 0.7, gmst.values).rvs((trials, years), rng)
                data = xr.DataArray(values, dims=("trial", "year"))
                fit = xe.predict(
                    fitted(data, xi, covariates=[gmst], change=change), {"gmst": climate}
                )
                truth = PERIODS.copy(data=true_law(xi, change, 0.7, climate).isf(1 / PERIODS))
                tally.add(
                    f"{years} years, at {climate}", xe.return_level_interval(fit, PERIODS), truth
                )
