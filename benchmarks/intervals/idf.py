"""Coverage of the default intervals of IDF levels, and how often good data raise a doubt.

``python benchmarks/intervals/idf.py [records a case]``. Each line gives the coverage at 10, 50 and
200 years over the fitted durations, with the misses on each side, and then its range by duration.
"""

import itertools
import sys
import warnings

import numpy as np
import xarray as xr
from scipy import special
from studies import PERIODS, Tally, growth, gumbel_at

import xr_extremes as xe

DURATIONS = {  # In hours.
    "9 from 5 min": np.array([5, 10, 15, 30, 60, 120, 360, 720, 1440]) / 60,
    "4 from 1 min": np.array([1, 10, 60, 1440]) / 60,
    "4 from 1 day": np.array([24.0, 48, 72, 120]),
    "16 from 1 h": np.geomspace(1, 72, 16),
}
# Theta as a share of the shortest duration, eta2, and tau as a share of the scale at the longest.
# A zero theta or tau is on its bound.
TRUTHS = {
    "simple": [(0, 0, 0)],
    "offset": [(0.8, 0, 0), (0, 0, 0)],
    "multiscaling": [(0.8, 0.08, 0), (0, 0.08, 0)],
    "flattening": [(0.8, 0, 0.25), (0, 0, 0)],
    "full": [(0.8, 0.08, 0.25), (0, 0.08, 0)],
}
YEARS = (20, 40, 70)
SHAPES = (-0.1, 0.1, 0.3)
REACH = 3.0  # In log duration. Rank correlations are then about 0.8 from one hour to two.


def gaussian_years(rng, shape, hours):
    """Durations whose dependence fades in the tail. Like the next, it gives Gumbel variates."""
    normal = rng.normal(size=(len(hours), *shape))
    for place, kept in enumerate(np.exp(-np.diff(np.log(hours)) / REACH), start=1):
        normal[place] = kept * normal[place - 1] + np.sqrt(1 - kept**2) * normal[place]
    return -np.log(-special.log_ndtr(normal))


def stormy_years(rng, shape, hours):
    """Max-stable durations: storms of each length set the maxima of the durations near it."""
    lengths = np.linspace(np.log(hours[0]) - 3, np.log(hours[-1]) + 3, 16)
    shares = np.exp(-0.5 * ((np.log(hours)[:, None] - lengths) / (REACH / 2)) ** 2)
    shares /= shares.sum(axis=1, keepdims=True)
    storms = rng.gumbel(size=(len(lengths), *shape))
    return np.stack([(np.log(share)[:, None, None] + storms).max(axis=0) for share in shares])


def intensity(hours, u, xi, theta, eta2, tau):
    location = 3.5 * (5.5 * (hours + theta) ** -0.72 + tau)
    return location + (5.5 * (hours + theta) ** -(0.72 + eta2) + tau) * growth(u, xi)


def cases(model):
    return itertools.product(TRUTHS[model], DURATIONS, YEARS, SHAPES)


def fit_and_truth(rng, records, draw, model, truth, durations, years, xi, ragged=False):
    hours = DURATIONS[durations]
    theta, eta2, tau = truth
    curve = (xi, theta * hours[0], eta2, tau * 5.5 * hours[-1] ** -0.72)
    values = intensity(hours[:, None, None], draw(rng, (years, records), hours), *curve)
    if ragged:
        values[: len(hours) // 2, : years // 2] = np.nan
    coords = {"duration": ("duration", hours, {"units": "h"})}
    maxima = xr.DataArray(values, coords, ("duration", "year", "record"))
    fit = xe.fit_idf(maxima, model, values="intensity")
    return fit, lambda hours: intensity(hours, gumbel_at(PERIODS), *curve)


def coverage(band, truth):
    held = (band.lower <= truth) & (truth <= band.upper)
    return 100 * held.where(band.lower.notnull()).mean("record").values


def study(rng, records, draw):
    for model in TRUTHS:
        covered = {"at each fitted duration": [], "a factor of 1.5 beyond them": []}
        shares = {"without a fit": [], "with a doubt": []}
        with Tally(model) as tally:
            for case in cases(model):
                fit, truth = fit_and_truth(rng, records, draw, model, *case)
                hours = fit.duration_hours.values
                beyond = xe.predict(fit, {"duration": [hours[0] / 1.5, 1.5 * hours[-1]]})
                bands = [xe.return_level_interval(each, PERIODS) for each in (fit, beyond)]
                for found, band in zip(covered.values(), bands, strict=True):
                    found.append(coverage(band, truth(band.duration_hours)).ravel())
                shares["without a fit"].append(100 * fit.xi.isnull().mean())
                shares["with a doubt"].append(100 * (fit.doubts > 0).mean())
                note = "  ".join(f"{v[-1].min():.1f}-{v[-1].max():.1f}" for v in covered.values())
                name = ", ".join(map(str, case))
                tally.add(name, bands[0], truth(fit.duration_hours), note)
        for where, found in covered.items():
            every = np.concatenate(found)
            within = 100 * np.mean((every >= 92) & (every <= 97))
            print(
                f"{model} {where}: {every.min():.1f} to {every.max():.1f}, {within:.0f}% in 92-97"
            )
        for what, found in shares.items():
            print(f"{model} {what}: {np.mean(found):.2f}%, at most {np.max(found):.2f}%")
    with Tally("the shorter durations in half the years") as tally:
        for model, years, xi in itertools.product(("offset", "full"), YEARS, SHAPES):
            case = (TRUTHS[model][0], "9 from 5 min", years, xi)
            fit, truth = fit_and_truth(rng, records, draw, model, *case, ragged=True)
            band = xe.return_level_interval(fit, PERIODS)
            each = coverage(band, truth(fit.duration_hours))
            note = f"{each.min():.1f}-{each.max():.1f}"
            tally.add(f"{model}, {years}, {xi}", band, truth(fit.duration_hours), note)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for dependence in (gaussian_years, stormy_years):
        print(dependence.__doc__)
        study(np.random.default_rng(0), int(sys.argv[1]) if len(sys.argv) > 1 else 2000, dependence)
