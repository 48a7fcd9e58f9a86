"""Coverage and width of one site's intervals, at 10, 50 and 200 years."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, special
from studies import PERIODS, SHAPES, Tally, growth, gumbel_at, misses

import xr_extremes as xe

YEARS = (20, 30, 50, 150)
TRIALS = 10_000


def records(seed, years=YEARS):
    """Each length and shape, with the tails in turn."""
    rng = np.random.default_rng(seed)
    for (n, xi), sign in zip(itertools.product(years, SHAPES), itertools.cycle((1, -1))):
        yield rng, n, xi, sign, "upper" if sign > 0 else "lower"


def by_year(values):
    return xr.DataArray(values, {"year": 1900 + np.arange(values.shape[1])}, ("trial", "year"))


def _blocks(
    title, fit, variate=lambda u: u, step=0, level=0.95, method="calibrated", trials=TRIALS
):
    with Tally(title) as tally:
        for rng, n, xi, sign, tail in records(1):
            data = by_year(sign * (30 + 10 * growth(variate(rng.gumbel(size=(trials, n))), xi)))
            data = (data / step).round() * step if step else data
            fitted = fit(data, xi, tail=tail)
            band = xe.return_level_interval(fitted, PERIODS, level=level, method=method, data=data)
            truth = sign * (30 + 10 * growth(variate(gumbel_at(PERIODS)), xi))
            tally.add(f"{n} years, xi {xi}", band, truth)


def _gev(**options):
    return lambda data, xi, tail: xe.fit_gev(data, tail=tail, **options)


def likelihood():
    _blocks("GEV", _gev())
    _blocks("GEV, 80% interval", _gev(), level=0.8)
    _blocks("GEV, 99% interval", _gev(), level=0.99)
    _blocks("GEV, rounded to a quarter of the scale", _gev(), step=2.5)
    _blocks("GEV, shape known", lambda data, xi, tail: xe.fit_gev(data, xi=xi, tail=tail))
    _blocks(
        "GEV, a quarter censored",
        lambda data, xi, tail: xe.fit_gev(data, censor=27 if tail == "upper" else -27, tail=tail),
    )
    _blocks("GEV, shape bounded by -0.4 and 0.4", _gev(xi_bounds=(-0.4, 0.4)))


def other_methods():
    _blocks('GEV, `method="profile"`', _gev(), method="profile", trials=2000)
    _blocks('GEV, `method="delta"`', _gev(), method="delta")
    _blocks('GEV, `method="bootstrap"`', _gev(), method="bootstrap", trials=400)


def lmoments():
    def law(name):
        return lambda data, xi, tail: xe.fit_distribution(data, name, tail=tail)

    _blocks("GEV by L-moments", _gev(method="lmoments"))
    _blocks("GEV by L-moments, 80% interval", _gev(method="lmoments"), level=0.8)
    _blocks("GEV by L-moments, 99% interval", _gev(method="lmoments"), level=0.99)
    _blocks(
        "GEV by L-moments, shape known",
        lambda data, xi, tail: xe.fit_gev(data, method="lmoments", xi=xi, tail=tail),
    )
    for name, inverse in (("logistic", special.logit), ("normal", special.ndtri)):
        _blocks(
            f"generalised {name}",
            law(f"generalized-{name}"),
            lambda u, inverse=inverse: inverse(np.exp(-np.exp(-u))),
        )


def trends():
    """A covariate that bends upward as warming has. The level is that of the last year."""
    for title, terms in (("location", ["mu"]), ("location and scale", ["mu", "sigma"])):
        with Tally(f"GEV, trend in {title}") as tally:
            for rng, n, xi, sign, tail in records(2):
                u = by_year(rng.gumbel(size=(TRIALS, n)))
                warming = (((u.year - 1900) / (n - 1)) ** 2).rename("warming")
                data = sign * (30 + 6 * warming + 10 * growth(u, xi))
                covariates = {name: [warming] for name in terms}
                fit = xe.predict(xe.fit_gev(data, covariates=covariates, tail=tail), {"warming": 1})
                truth = sign * (36 + 10 * growth(gumbel_at(PERIODS), xi))
                tally.add(f"{n} years, xi {xi}", xe.return_level_interval(fit, PERIODS), truth)


def summer_days(rng, years, trials, theta):
    """Exponential values for 100 days a year, from a max-autoregression of extremal index theta."""
    if theta is None:  # Gaussian, with a correlation of 0.7: clusters fade as the level rises.
        normal = signal.lfilter([0.51**0.5], [1, -0.7], rng.normal(size=(trials, 100 * years))).T
        return xr.DataArray(-special.log_ndtr(-normal), dims=("day", "trial"))
    frechet = 1 / rng.exponential(size=(100 * years, trials))
    for day in range(1, len(frechet)):
        frechet[day] = np.maximum((1 - theta) * frechet[day - 1], theta * frechet[day])
    return xr.DataArray(-np.log(-np.expm1(-1 / frechet)), dims=("day", "trial"))


def _peaks(title, theta=1.0, step=0, level=0.95, trials=3000, **options):
    """Four values a year are over the threshold."""
    with Tally(title) as tally:
        for rng, n, xi, sign, tail in records(3, (20, 50, 150)):
            data = sign * 10 * growth(summer_days(rng, n, trials, theta), xi)
            width = step * 10 * 25**xi  # Of the scale over the threshold.
            data = (data / width).round() * width if step else data
            quantile = 0.96 if sign > 0 else 0.04
            fit = xe.fit_gpd(data, quantile=quantile, per_year=100, dim="day", tail=tail, **options)
            events = 100 * PERIODS * (theta if "run" in options else 1)
            band = xe.return_level_interval(fit, PERIODS, level=level)
            tally.add(f"{n} years, xi {xi}", band, sign * 10 * growth(np.log(events), xi))


def thresholds():
    _peaks("GPD")
    _peaks("GPD, 80% interval", level=0.8)
    _peaks("GPD, 99% interval", level=0.99)
    _peaks("GPD by L-moments", method="lmoments")
    _peaks("GPD, rounded to a quarter of the scale", step=0.25)
    _peaks("GPD, clusters of 2.5 and no `run`", theta=0.4)
    _peaks("GPD, Gaussian clusters and no `run`", theta=None)
    _peaks("GPD, clusters of 2.5 and `run=3`", theta=0.4, run=3)


def threshold_trends(trials=1500):
    with Tally("GPD, trend in scale") as tally:
        for rng, n, xi, sign, tail in records(4, (20, 50)):
            time = pd.date_range("1950", periods=12 * n, freq="MS")
            u = xr.DataArray(
                rng.exponential(size=(len(time), trials)), {"time": time}, ("time", "trial")
            )
            warming = xr.DataArray(np.linspace(0, 1, len(time)), {"time": time}, name="warming")
            data = sign * 10 * np.exp(0.2 * warming) * growth(u - np.log(3), xi)
            fit = xe.fit_gpd(data, threshold=0, covariates=[warming], tail=tail)
            band = xe.return_level_interval(xe.predict(fit, {"warming": 1}), PERIODS)
            truth = sign * 10 * np.exp(0.2) * growth(np.log(4 * PERIODS), xi)
            tally.add(f"{n} years, xi {xi}", band, truth)


def widths(trials=2000):
    ratios = []
    for rng, n, xi, _, _ in records(5, YEARS[1:]):
        days = growth(summer_days(rng, n, trials // 4, 1), xi)
        maxima = by_year(growth(rng.gumbel(size=(trials, n)), xi))
        peaks = xe.fit_gpd(days, quantile=0.96, per_year=100, dim="day")
        for data, fit in ((maxima, xe.fit_gev(maxima)), (days, peaks)):
            ours, profile = (
                xe.return_level_interval(fit, PERIODS, method=method, data=data)
                for method in ("calibrated", "profile")
            )
            ratios.append([(band.upper - band.lower).median("trial") for band in (ours, profile)])
    ratios = np.divide(*np.moveaxis(ratios, 1, 0)).reshape(-1, 2, len(PERIODS))
    for name, ratio in zip(("GEV", "GPD"), ratios.swapaxes(0, 1), strict=True):
        print(
            f"{name}: the median width is {ratio.min():.2f} to {ratio.max():.2f} of the profile's"
        )


def beyond_reach():
    """Where no interval need hold: how often the 50-year level is covered, and the fit doubted."""
    rng = np.random.default_rng(6)
    cases = [("gmle", n, xi) for n in (20, 50, 150) for xi in (0.1, 0.3, -0.1, -0.2, -0.3)]
    for method, n, xi in cases + [("mle", n, xi) for n in (20, 50, 150) for xi in (-0.6, -0.8)]:
        fit = xe.fit_gev(by_year(growth(rng.gumbel(size=(TRIALS, n)), xi)), method=method)
        truth = growth(gumbel_at(PERIODS), xi)
        covered = 100 - sum(misses(xe.return_level_interval(fit, PERIODS), truth))[1]
        doubted = 100 * (fit.doubts > 0).where(fit.status == 0).mean().item()
        print(f"| {method} | {n} | {xi} | {covered:.0f} | {doubted:.0f} |")
