"""How often estimate +- 1.96 standard errors holds a process's true parameters.

Run ``python benchmarks/intervals/processes.py [study ...]``. Each line is a case, with each
parameter's coverage and the shares with the truth over the upper limit and under the lower, in %.
"""

import sys
import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import xr_extremes as xe

Truth = Mapping[str, float]
SIDE = 100.0
STEPS_A_YEAR = 200
MODERATE = {"range": 40.0, "smoothness": 1.0}


def report(label: str, fit: xr.Dataset, truth: Truth) -> None:
    table = fit.extremes.summary().isel(trial=fit["range"].notnull().values)
    cells = []
    for name, value in truth.items():
        row = table.sel(parameter=name)
        miss = (value - row["estimate"]) / row["standard_error"]
        shares = (
            100 * float(each.mean()) for each in (abs(miss) <= 1.96, miss > 1.96, miss < -1.96)
        )
        cells.append("{} {:5.1f} over {:4.1f} under {:4.1f}".format(name, *shares))
    counts = f"{table.sizes['trial']}/{fit.sizes['trial']} fits"
    print(f"{label:62s} {counts} | {' | '.join(cells)}", flush=True)


def draws(model: xr.Dataset, sites: int, **sizes: int) -> xr.DataArray:
    """At scattered stations. Each case has a network and a seed of its own."""
    seed = zlib.crc32(repr((float(model["range"]), sites, sizes)).encode())
    x, y = np.random.default_rng(seed).uniform(0, SIDE, (2, sites))
    values = model.extremes.simulate(int(np.prod([*sizes.values()])), {"x": x, "y": y}, seed=seed)
    coords = {"x": ("station", x), "y": ("station", y)}
    return xr.DataArray(values.values.reshape(*sizes.values(), sites), coords, [*sizes, "station"])


def maxima(name: str, truth: Truth, sites: int, years: int, trials: int, **options: Any) -> Any:
    """Unit Frechet ones."""
    return draws(xe.maxstable_model(name, **truth, **options), sites, trial=trials, year=years)


def rain(frechet: xr.DataArray, xi: float = 0.1) -> xr.DataArray:
    return 30 + 10 * (frechet.astype(float) ** xi - 1) / xi


def with_gaps(data: xr.DataArray, dim: str) -> xr.DataArray:
    """A tenth is missing at random, and a third of the stations start a third late."""
    late = (data["station"] % 3 == 0) & (xr.Variable(dim, np.linspace(0, 3, data.sizes[dim])) < 1)
    return data.where(np.random.default_rng(0).random(data.shape) > 0.1).where(~late)


def both_margins(label: str, data: xr.DataArray, name: str, truth: Truth, **options: Any) -> None:
    fitted = data.extremes.fit_gev(censor=options.get("censor"))
    for kind, margins in (("ranks", None), ("GEV", fitted)):
        fit = data.extremes.fit_maxstable(name, margins=margins, **options)
        report(f"{label}, {kind}", fit, truth)


def families(trials: int = 200) -> None:
    """The pairwise likelihood, from weak to strong dependence."""
    cases: list[tuple[str, Truth, int, float]] = [
        ("brown-resnick", {"range": 10, "smoothness": 1}, 20, 0.1),
        ("brown-resnick", {"range": 30, "smoothness": 0.6}, 12, -0.2),
        ("brown-resnick", {"range": 120, "smoothness": 1.4}, 25, 0.25),
        ("smith", {"range": 12}, 15, -0.1),
        ("smith", {"range": 50}, 15, 0.1),
        ("schlather", {"range": 20, "smoothness": 1}, 14, 0.1),
        ("schlather", {"range": 100, "smoothness": 1.3}, 10, -0.1),
    ]
    for name, truth, sites, xi in cases:
        for years in (20, 50, 150):
            data = rain(maxima(name, truth, sites, years, trials), xi)
            both_margins(f"{name}, range {truth['range']}, {years} years", data, name, truth)


def close_sites(trials: int = 100) -> None:
    """Smooth fields at many sites, where ranks bias the smoothness by more than its scatter."""
    for reach, smoothness, sites, years in ((60, 1.6, 70, 30), (150, 1.8, 25, 20)):
        truth = {"range": reach, "smoothness": smoothness}
        data = rain(maxima("brown-resnick", truth, sites, years, trials))
        both_margins(f"smoothness {smoothness}, {years} years", data, "brown-resnick", truth)


def other_families(trials: int = 100) -> None:
    cases: list[tuple[str, Truth, dict[str, Any]]] = [
        ("extremal-t", {"range": 80, "smoothness": 1, "df": 3}, {}),
        ("geometric-gaussian", {**MODERATE, "variance": 2}, {}),
        ("gaussian-copula", MODERATE, {}),
        ("t-copula", {**MODERATE, "df": 5}, {}),
        ("brown-resnick", MODERATE, {"inverted": True}),
        ("brown-resnick", {**MODERATE, "ratio": 2, "angle": 70}, {}),
        ("random-set", {**MODERATE, "radius": 60}, {}),
    ]
    for name, truth, options in cases:
        data = rain(maxima(name, truth, 14, 50, trials, **options))
        label = ", ".join(
            [name, *options, *(["anisotropic"] if "ratio" in truth else []), "50 years"]
        )
        both_margins(label, data, name, truth, anisotropic="ratio" in truth, **options)


def forms(trials: int = 150) -> None:
    """Brown-Resnick fits with censoring, gaps, dates and the full likelihood."""
    name = "brown-resnick"
    for years in (30, 80):
        data = rain(maxima(name, MODERATE, 14, years, trials))
        both_margins(f"censored, {years} years", data, name, MODERATE, censor=27)
        both_margins(f"gaps, {years} years", with_gaps(data, "year"), name, MODERATE)

    # The shapes of a Pareto process, at the points of a Poisson process, are a year's storms.
    storms = draws(xe.pareto_model(**MODERATE), 10, trial=trials, year=40, storm=100)
    arrivals = np.random.default_rng(0).exponential(size=(*storms.shape[:-1], 1)).cumsum(axis=2)
    storms = 10 * storms / storms.sum("station") / arrivals
    dated = {"method": "occurrence", "when": storms.argmax("storm")}
    both_margins("occurrence, 40 years", rain(storms.max("storm")), name, MODERATE, **dated)
    data = rain(maxima(name, MODERATE, 3, 40, trials))
    truth = {"range": MODERATE["range"]}
    both_margins("full, 40 years", data, name, truth, method="full", fixed={"smoothness": 1})


def margins(trials: int = 200) -> None:
    """Brown-Resnick fits with the other kinds of margins."""
    for years in (20, 60):
        frechet = maxima("brown-resnick", MODERATE, 15, years, trials)
        data = rain(frechet)
        report(f"known, {years} years", frechet.extremes.fit_maxstable(margins="frechet"), MODERATE)
        for label, fitted in {
            "joint": "joint",
            "L-moments": data.extremes.fit_gev(method="lmoments"),
            "weighted": data.extremes.fit_weighted_gev(neighbors=6, degree=0),
            "surfaces": data.extremes.fit_spatial_gev(),
        }.items():
            report(f"{label}, {years} years", data.extremes.fit_maxstable(margins=fitted), MODERATE)


def series(truth: Truth, sites: int, years: int, trials: int) -> Any:
    """A storm at each step, of which the largest are the events."""
    data = draws(xe.pareto_model(**truth), sites, trial=trials, time=years * STEPS_A_YEAR)
    starts = (np.datetime64("1900") + np.arange(years)).astype("datetime64[D]")
    dates = (starts[:, None] + np.arange(STEPS_A_YEAR)).ravel().astype("datetime64[ns]")
    return data.assign_coords(time=dates) ** 0.1


def both_tails(label: str, data: xr.DataArray, truth: Truth, **options: Any) -> None:
    for kind, fitted in (("ranks", None), ("GPD", data.extremes.fit_gpd(quantile=0.96))):
        fit = data.extremes.fit_pareto(margins=fitted, quantile=0.98, **options)
        report(f"{label}, {kind}", fit, truth)


def events(trials: int = 150) -> None:
    """Pareto processes, by the methods that need no integrals."""
    for reach, smoothness, sites, years in [
        (30, 0.8, 8, 20),
        (150, 1.2, 12, 20),
        (60, 1.0, 25, 50),
        (30, 0.8, 6, 150),
    ]:
        truth = {"range": reach, "smoothness": smoothness}
        data = series(truth, sites, years, trials)
        for method in ("gradient-score", "spectral"):
            both_tails(f"{method}, range {reach}, {years} years", data, truth, method=method)
    truth = {"range": 60, "smoothness": 1.0}
    data = series(truth, 8, 30, trials)
    both_tails("gradient-score, maximum, 30 years", data, truth, risk="max")
    both_tails(
        "spectral, gaps, run, 30 years", with_gaps(data, "time"), truth, method="spectral", run=1
    )


def integrals(trials: int = 100) -> None:
    """Pareto processes, by the Poisson and censored likelihoods."""
    for reach, years in ((25, 20), (100, 40)):
        truth = {"range": reach, "smoothness": 1.0}
        data = series(truth, 4, years, trials)
        for method, risk in (("poisson", "max"), ("poisson", "min"), ("censored", "max")):
            label = f"{method}, {risk}, range {reach}, {years} years"
            both_tails(label, data, truth, method=method, risk=risk)


STUDIES = (families, close_sites, other_families, forms, margins, events, integrals)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in STUDIES:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
