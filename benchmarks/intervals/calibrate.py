"""Make the table behind method="calibrated": python benchmarks/intervals/calibrate.py [family ...].

For each family of fits it simulates samples of known truth and fits them. At each node and
probability it then finds the quantile of the pivot, as a function of what a fit knows of itself,
that is passed equally often at every true shape and record length. That leaves the function partly
open, so it is also held, more weakly, to be right given the fit: a posterior's quantile.

A family takes a few minutes. Seeds are fixed. coverage_of_all.py tests the result on other samples.
"""

import functools
import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr, ndtr

from xr_extremes.kernels.calibration import band, errors
from xr_extremes.kernels.calibration.curve import SKEW_PER_SHAPE
from xr_extremes.kernels.calibration.errors import Errors, Pivot
from xr_extremes.kernels.gev.common import fit_common_shape
from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.gev.largest import fit_ranked
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.sliding import fit_sliding
from xr_extremes.kernels.gev.trend import fit_normal, fit_trends
from xr_extremes.kernels.lmoments import kappa
from xr_extremes.kernels.partial_extremes import Extreme
from xr_extremes.kernels.staircases import staircases_of
from xr_extremes.kernels.types import Estimator, Status, has_parameters
from xr_extremes.kernels.windows import window_maxima
from xr_extremes.laws.law import LAWS

TABLE = Path(band.__file__).with_name("table.npz")
FITS = 400_000
BATCH = 500
HELD_FITS = 200
SHAPE_KNOTS = np.array([-0.45, -0.15, 0.15, 0.45, 0.75])
# Each step's smoothing of the shares, and its weight on being right given the fit.
STEPS = [(0.5, 1), *[(0.25, 1)] * 3, *[(0.12, 0.05)] * 7]
GUMBEL_NODES = [-2, -1, 0, 0.75, 1.5, 2.25, 3, 4, 5, 6, 7.5, 9.5, 12, 16]


class Fits(NamedTuple):
    """Of samples whose true location is 0 and whose true scale is 1."""

    true_shape: np.ndarray
    parameters: np.ndarray
    covariance: np.ndarray
    ok: np.ndarray
    events: int = 0  # If they are more than the record is long.
    true_h: np.ndarray | float = 0.0  # Of a kappa.


def true_shapes(rng, law):
    """Wide enough for any estimate. Thinning toward heavy tails balances the misses."""
    lowest, highest = (-0.8, 1.4) if law in ("gev", "gpd") else (-0.9, 1.2)
    return -np.log(rng.uniform(np.exp(-highest), np.exp(-lowest), BATCH))


def drawn(rng, law, n, xi):
    u = rng.exponential(size=(BATCH, n)) if law == "gpd" else rng.gumbel(size=(BATCH, n))
    return growth(LAWS[law].variate(u), xi[:, None])


def rules_for(law, **options):
    options = {"threshold": 0.0 if law == "gpd" else np.nan} | options
    return Rules(*(np.full(BATCH, options.get(name, np.nan)) for name in Rules._fields))


def shapes_and_rules(rng, law, shape):
    """The shape is "free", "fixed" at the truth, or has a "prior" from which the truth is drawn."""
    xi = true_shapes(rng, law)
    if shape == "fixed":
        xi = rng.uniform(-0.5, 0.8, BATCH)
        return xi, rules_for(law, xi_min=xi, xi_max=xi)
    if shape == "prior":
        weight = np.exp(rng.uniform(np.log(10), np.log(100), BATCH))
        a = weight * rng.uniform(0.25, 0.75, BATCH)
        return rng.beta(a, weight - a) - 0.5, rules_for(law, prior_a=a, prior_b=weight - a)
    return xi, rules_for(law)


def by_likelihood(rng, law, n, shape="free", censored=False):
    xi, rules = shapes_and_rules(rng, law, shape)
    if censored:
        rules = rules._replace(censor=growth(rng.uniform(-0.8, 0.2, BATCH), xi))
    fit = fit_samples(drawn(rng, law, n, xi), None, rules, False, 3)
    return Fits(xi, fit.parameters, fit.covariance, fit.status == Status.OK)


def by_lmoments(rng, law, n, shape="free"):
    xi, rules = shapes_and_rules(rng, law, shape)
    values = drawn(rng, law, n, xi)
    if law in ("gev", "gpd"):
        fit = fit_samples(values, None, rules, True, 3)._asdict()
    else:
        fit = LAWS[law].estimate(np.sort(values), {}, 3)
    # What `Errors.nominal` stands for.
    unit = np.array(LAWS[law].unit_covariance)
    unit = unit - np.outer(unit[2], unit[2]) / unit[2, 2] * (shape == "fixed")
    sizes = np.where([law != "gpd", True, False], fit["parameters"][:, 1:2], 1)
    covariance = unit * sizes[:, :, None] * sizes[:, None] / n
    return Fits(xi, fit["parameters"], covariance, fit["status"] == Status.OK)


def true_parameters(law, xi, h):
    """For the kappa, `xi` is the shape of the GEV that has its L-skewness."""
    zero = np.zeros(len(xi))
    if law.name == "kappa":
        t3 = 2 * growth(np.log(3), xi) / growth(np.log(2), xi) - 3
        shapes = np.stack([zero - 8, zero + 0.9999])
        for _ in range(24):
            middle = shapes.mean(axis=0)
            over = kappa.standard_lmoments(middle, h)[2] > t3
            shapes[over.astype(int), np.arange(len(xi))] = middle
        return np.stack([zero, zero + 1, middle, h], axis=1)
    return np.stack([zero, zero + 1, xi * (SKEW_PER_SHAPE if law.name == "pearson3" else 1)], 1)


def of_design(rng, law, n, by=Estimator.LMOMENTS, regional=False, h=(0, 0)):
    """The other laws of fit_distribution. A `regional` skew is wrong by as much as it says."""
    law = LAWS[law]
    xi = true_shapes(rng, law.name) * law.has_shape
    cells = {"fitted_by": np.full(BATCH, by), "sign": np.ones(BATCH), "n": np.full(BATCH, n)}
    if law.name == "pearson3":
        xi = rng.normal(0, 0.5 if by == Estimator.LMOMENTS else 0.3, BATCH)
    if law.name == "kappa":
        xi = np.minimum(xi, rng.uniform(0.7, 0.95, BATCH))
    if regional:
        cells["regional_skew_mse"] = rng.uniform(0, 0.65, BATCH) ** 2
        cells["regional_skew"] = rng.normal(0, 0.6, BATCH)
        xi = rng.normal(cells["regional_skew"], cells["regional_skew_mse"] ** 0.5) / SKEW_PER_SHAPE
    h = rng.uniform(*h, BATCH)
    values = law.quantile(rng.gumbel(size=(BATCH, n)), true_parameters(law, xi, h)[:, None])
    fit = law.estimate(np.sort(values), cells, 3)
    units = np.where([True, True, False], law.curve(fit["parameters"])[1][:, None], 1)
    shape, scale_with, location_with, scale, with_scale, location = law.errors(cells)
    zero = 0 * scale
    factor = [[location, with_scale, location_with], [zero, scale, scale_with], [zero, zero, shape]]
    factor = np.moveaxis(factor, -1, 0) * units[:, :, None]
    ok = has_parameters(fit["status"])
    return Fits(xi, fit["parameters"], factor @ factor.transpose(0, 2, 1), ok, true_h=h)


def with_trend(rng, law, n, terms, reach, shape="free"):
    """Predicted this many standard deviations of the covariate from its mean."""
    xi, rules = shapes_and_rules(rng, law, shape)
    count = max(max(used, default=0) for used in terms)
    covariates = rng.normal(size=(count, n))
    if rng.random() < 0.7:
        covariates[0] = np.linspace(0, 1, n) ** rng.uniform(1, 2.5)
    covariates = (covariates.T - covariates.mean(axis=1)) / covariates.std(axis=1)
    features = (covariates - rng.uniform(*reach) / np.sqrt(count)).T[None]
    design = Design.of(terms, False, True)
    if law == "gaussian":
        xi = np.zeros(BATCH)
        rules = rules_for(law, xi_min=xi, xi_max=xi)
        design = design._replace(normal=True)
    fit = fit_trends(drawn(rng, law, n, xi), None, features, design, rules, 3, None)
    return at_intercepts(xi, fit)


def steady_normal(rng, n):
    xi = np.zeros(BATCH)
    rules = rules_for("gaussian", xi_min=xi, xi_max=xi)
    fit = fit_normal(rng.normal(size=(BATCH, n)), rules, 3, None)
    return Fits(xi, fit.parameters, fit.covariance, fit.status == Status.OK)


def at_intercepts(xi, fit):
    intercepts = [0, 1, -1]
    parameters = fit.parameters[:, intercepts]
    parameters[:, 1] = np.exp(parameters[:, 1])
    units = np.where([False, True, False], parameters, 1)
    covariance = fit.covariance[:, intercepts][:, :, intercepts] * units[:, None] * units[..., None]
    return Fits(xi, parameters, covariance, fit.status == Status.OK)


def shared_years(rng, law, trials, years, sites, dependence):
    """Reduced variates as (trial, site, year), under a Gaussian or a logistic copula."""
    strength = rng.uniform(*dependence, (trials, 1, 1))
    if rng.random() < 0.5:
        common, alone = (rng.normal(size=(trials, size, years)) for size in (1, sites))
        u = -np.log(-log_ndtr(strength**0.5 * common + (1 - strength) ** 0.5 * alone))
    else:  # Each site's maximum is of a stable variable that all share (Stephenson 2003).
        alpha = np.sqrt(1 - 0.99 * strength) - 1e-3
        angle = rng.uniform(0, np.pi, (trials, 1, years))
        u = alpha * np.log(np.sin(alpha * angle)) - np.log(np.sin(angle))
        u += (1 - alpha) * np.log(np.sin((1 - alpha) * angle) / rng.exponential(size=angle.shape))
        u = u + alpha * rng.gumbel(size=(trials, sites, years))
    return -np.log(-np.expm1(-np.exp(-u))) if law == "gpd" else u


def pooled(rng, law, years, dependence, plane=False, shape="free"):
    """Sites that are alike in one sample, with or without slopes between them."""
    xi, rules = shapes_and_rules(rng, law, shape)
    sites = int(np.exp(rng.uniform(np.log(6 if plane else 2), np.log(30))))
    u = shared_years(rng, law, BATCH, years, sites, dependence)
    values = growth(u.reshape(BATCH, -1), xi[:, None])
    labels = np.tile(np.arange(years), sites)
    if plane:
        place = rng.normal(size=sites)
        feature = ((place - place.mean()) / place.std() - rng.uniform(0, 2)).repeat(years)
        design = Design.of([[1] * (law == "gev"), [1], []], False, True)
        fit = fit_trends(values, None, feature[None, None], design, rules, 3, labels)
        return at_intercepts(xi, fit)._replace(events=years * sites)
    fit = fit_samples(values, None, rules, False, 3, labels)
    return Fits(xi, fit.parameters, fit.covariance, fit.status == Status.OK, years * sites)


def common_shape(rng, law, years, dependence):
    sites = int(rng.choice([4, 10, 20, 25]))
    xi = true_shapes(rng, law)[: BATCH // sites]
    rules = rules_for(law).take(np.arange(sites))
    networks = growth(shared_years(rng, law, len(xi), years, sites, dependence), xi[:, None, None])
    fits = [
        fit_common_shape(each, None, rules, False, 3, np.arange(years)).fit for each in networks
    ]
    parameters, covariance, _, _, status = map(np.concatenate, zip(*fits, strict=True))
    return Fits(xi.repeat(sites), parameters, covariance, status == Status.OK)


def largest(rng, law, n, ranks, shape="free", terms=None):
    """The first points of each year's Poisson process. A trend is predicted within its reach."""
    xi, rules = shapes_and_rules(rng, law, shape)
    arrivals = rng.exponential(size=(BATCH, rng.choice(ranks), n)).cumsum(axis=1)
    values = growth(-np.log(arrivals), xi[:, None, None])
    if terms is None:
        fit = fit_ranked(values, rules, 3, np.arange(n)).fit
        return Fits(xi, fit.parameters, fit.covariance, fit.status == Status.OK)
    time = np.linspace(0, 1, n) ** rng.uniform(1, 2.5)
    feature = (time - time.mean()) / time.std() - rng.uniform(0, 3)
    design = Design.of(terms, False, True)
    return at_intercepts(
        xi, fit_ranked(values, rules, 3, np.arange(n), feature[None, None], design).fit
    )


def sliding(rng, law, n, seasonality, shape="free", steps=36):
    """Years of some independent steps, whose share in the maximum follows a season."""
    xi, rules = shapes_and_rules(rng, law, shape)
    share = np.exp(rng.uniform(*seasonality) * np.cos(2 * np.pi * np.arange(steps) / steps))
    share = np.tile(share / share.sum(), n)[:, None].astype(np.float32)
    u = np.log(share / rng.standard_exponential((n * steps, BATCH), np.float32).clip(1e-12))
    plan = np.arange(n * steps).repeat(2).reshape(-1, 2)
    stairs = staircases_of(u, plan, steps, Extreme(1, 1, False, False))
    stairs.value = growth(stairs.value.astype(float), xi.repeat(stairs.sizes))
    windows = window_maxima(stairs, np.ones((BATCH, n), bool), np.full(n, steps), True)
    fit = fit_sliding(windows, np.full(BATCH, n), rules, 3).fit
    return Fits(xi, fit.parameters, fit.covariance, fit.status == Status.OK)


LARGEST = [
    *((3, functools.partial(largest, ranks=r)) for r in ([1, 2], [3, 4], [5, 6], [7, 10, 14])),
    *((1, functools.partial(largest, ranks=[2, 3, 5, 8], shape=s)) for s in ("fixed", "prior")),
    (2, functools.partial(largest, ranks=[2, 3, 5, 8], terms=[[1], [], []])),
    (1, functools.partial(largest, ranks=[2, 3, 5, 8], terms=[[1], [1], []])),
]
SLIDING = [
    *((3, functools.partial(sliding, seasonality=s)) for s in ((0, 1), (1, 8))),
    *((1, functools.partial(sliding, seasonality=(0, 4), shape=s)) for s in ("fixed", "prior")),
]
PLANE = functools.partial(pooled, plane=True)


def pools():
    cases = [
        (weight, functools.partial(function, dependence=dependence))
        for weight, function in ((2, pooled), (2, PLANE), (2, common_shape))
        for dependence in ((0, 0.2), (0.2, 0.6), (0.6, 0.95))
    ]
    for shape in ("fixed", "prior"):
        cases.append((1, functools.partial(pooled, dependence=(0, 0.95), shape=shape)))
    return cases


def trends(*designs):
    cases = [
        (2, functools.partial(with_trend, terms=terms, reach=reach))
        for terms in designs
        for reach in ((0, 1.2), (1.2, 2.4), (2.4, 5))
    ]
    for shape in ("fixed", "prior"):
        cases.append(
            (1, functools.partial(with_trend, terms=designs[0], reach=(0, 3), shape=shape))
        )
    return cases


def plain(estimator, *shapes):
    return [(6, estimator), *((1, functools.partial(estimator, shape=shape)) for shape in shapes)]


# For each family its law, its shortest and longest record, and its cases with their weights.
CENSORED = (1, functools.partial(by_likelihood, censored=True))
BY_MOMENTS = functools.partial(of_design, by=Estimator.MOMENTS)
WITH_REGIONAL_SKEW = functools.partial(BY_MOMENTS, regional=True)
NORMALS = [(3, lambda rng, law, n: steady_normal(rng, n))]
NORMALS += trends([[1], [], []], [[1], [], []], [[1, 2], [], []], [[1], [1], []])[:-2]
KAPPAS = [
    (weight, functools.partial(of_design, h=h))
    for weight, h in ((2, (-1, -0.4)), (3, (-0.4, 0.3)), (3, (0.3, 1.1)), (1, (1.1, 2.2)))
]
FAMILIES = {
    "gev": ("gev", 10, 400, [*plain(by_likelihood, "fixed", "prior"), CENSORED]),
    "gpd": ("gpd", 10, 1000, plain(by_likelihood, "fixed", "prior")),
    "gev trend": ("gev", 16, 300, trends([[1], [], []], [[1], [], []], [[1, 2], [], []])),
    "gev scale trend": ("gev", 16, 300, trends([[1], [1], []], [[1], [1], []], [[], [1], []])),
    "gpd scale trend": ("gpd", 16, 1000, trends([[], [1], []], [[], [1, 2], []])),
    "gaussian": ("gaussian", 10, 400, NORMALS),
    "gev pooled": ("gev", 10, 150, pools()),
    "gev largest pooled": ("gev", 10, 150, LARGEST),
    "gev sliding pooled": ("gev", 10, 150, SLIDING),
    "gpd pooled": ("gpd", 10, 150, pools()),
    "gev lmoments": ("gev", 10, 1000, plain(by_lmoments, "fixed")),
    "gpd lmoments": ("gpd", 10, 2000, plain(by_lmoments, "fixed")),
    "generalized-logistic lmoments": ("generalized-logistic", 10, 1000, plain(by_lmoments)),
    "generalized-normal lmoments": ("generalized-normal", 10, 1000, plain(by_lmoments)),
    "generalized-pareto lmoments": ("generalized-pareto", 10, 1000, plain(of_design)),
    "gumbel lmoments": ("gumbel", 6, 1000, plain(of_design)),
    "normal lmoments": ("normal", 6, 1000, plain(of_design)),
    "pearson3 lmoments": ("pearson3", 10, 1000, plain(of_design)),
    "pearson3 moments": ("pearson3", 10, 1000, [(3, BY_MOMENTS), (2, WITH_REGIONAL_SKEW)]),
    "kappa lmoments": ("kappa", 10, 1000, KAPPAS),
}


def tents(values, knots):
    return np.stack([np.interp(values, knots, row) for row in np.eye(len(knots))], axis=1)


def simulated(family):
    """The fits that succeed, each one's error in its log rate, and the groups to hold to."""
    law, shortest, longest, cases = FAMILIES[family]
    rng = np.random.default_rng(zlib.crc32(family.encode()))
    weights = np.array([weight for weight, _ in cases])
    roots = np.array([longest, shortest]) ** -0.5
    parts = []
    for case in rng.choice(len(cases), FITS // BATCH, p=weights / weights.sum()):
        n = round(rng.uniform(*roots) ** -2)
        fits = cases[case][1](rng, law, n)
        events = fits.events or n
        # A count may be less variable than Poisson's, or with clusters more.
        events = events / np.exp(rng.normal(0, 0.5, BATCH))
        rate_error = np.log(rng.gamma(events + 0.5, 1 / events)) * (law == "gpd")
        if law == "gpd":
            fits.covariance[:, 0] = fits.covariance[:, :, 0] = 0
            fits.covariance[:, 0, 0] = 1 / events
        kept = fits.ok & np.isfinite(fits.covariance).all(axis=(1, 2))
        parts.append([np.broadcast_to(part, fits.covariance.shape[:1] + np.shape(part)[1:])[kept]
                      for part in (*fits[:3], fits.true_h, rate_error, n, case)])  # fmt: skip
    xi, *fitted, n, case = map(np.concatenate, zip(*parts, strict=True))
    by_length = tents(n**-0.5, np.linspace(*roots, 4))
    groups = []
    for index, (_, function) in enumerate(cases):
        by_shape = tents(xi, SHAPE_KNOTS) * ((xi > -0.55) & (xi < 0.85))[:, None]
        keywords = getattr(function, "keywords", {})
        if keywords.get("by") == Estimator.MOMENTS:  # A sample's skew cannot follow a large one.
            by_shape = tents(xi, [-0.4, -0.15, 0.15, 0.4]) * (np.abs(xi) < 0.45)[:, None]
        if keywords.get("shape") == "prior" or keywords.get("regional"):
            by_shape = np.ones((len(xi), 1))
        both = (by_shape[:, :, None] * by_length[:, None]).reshape(len(xi), -1)
        groups.append((both * (case == index)[:, None]).astype(np.float32))
    return xi, *fitted, n, np.hstack(groups)


def whitening(columns):
    """To orthonormal columns, without the combinations that hardly vary."""
    values, vectors = np.linalg.eigh(
        sum(part.T.astype(float) @ part for part in np.array_split(columns, 50))
    )
    kept = values > 1e-7 * values.max()
    return (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32)


def quantile_coefficients(pivots, basis, groups):
    """For each score, by Gauss and Newton on the smoothed shares of pivots under the quantile."""
    to_white = whitening(basis)
    basis = basis @ to_white
    chances = ndtr(band.SCORES).astype(np.float32)
    normal_quantiles = errors.compressed(band.SCORES).astype(np.float32)
    pivots = pivots.astype(np.float32)
    # The start is from a regression of the pivots' centre, and one of their spread.
    centre = basis.T @ np.clip(pivots, -8, 8)
    deviations = np.abs(np.clip(pivots, -8, 8) - basis @ centre) / 0.76
    spread = basis.T @ (deviations - 1)
    white = centre[:, None] + np.outer(spread, normal_quantiles)
    unit = np.maximum(1 + basis @ spread, 0.2)[:, None]
    # Rare fits hardly pin the polynomials down, so there they are held to the start.
    start = white.copy()
    held = basis.T @ (basis * (HELD_FITS * (basis * basis).sum(axis=1, keepdims=True) / unit))
    densities = np.exp(-(band.SCORES**2) / 2) / np.sqrt(2 * np.pi)
    for width, hold in STEPS:
        gaps = (basis @ white + normal_quantiles - pivots[:, None]) / (width * unit)
        excess = np.clip(0.5 + gaps / 2, 0, 1) - chances
        given_fit = basis.T @ excess + held @ (white - start) * densities
        moments = np.vstack([groups.T @ excess, hold**0.5 * given_fit])
        for score, gap in enumerate(gaps.T):
            near = np.flatnonzero(np.abs(gap) < 2)
            every = len(near) // 15_000 + 1
            near = near[::every]
            slopes = basis[near] * (every / (4 * width * unit[near]))
            given_fit = basis[near].T @ slopes + held * densities[score]
            slopes = np.vstack([groups[near].T @ slopes, hold**0.5 * given_fit])
            normal = slopes.T.astype(float) @ slopes
            normal += 0.05 * hold * np.trace(normal) / len(normal) * np.eye(len(normal))
            white[:, score] -= np.linalg.solve(normal, slopes.T @ moments[:, score])
    return (to_white @ white).T


def calibrated(family):
    law = LAWS[FAMILIES[family][0]]
    xi, parameters, covariance, h, rate_error, n, groups = simulated(family)
    truth = true_parameters(law, xi, h)
    mu, sigma, curve = law.curve(parameters)
    spread = Errors.of(covariance, 1.0 if law.over_threshold else sigma, sigma)
    gumbel = np.array([u for u in GUMBEL_NODES if u >= 0 or not law.over_threshold], float)
    nodes = law.variate(gumbel)
    # A likelihood's own errors are right in a long record, and nominal ones are not.
    first = 0 if family.endswith("moments") else errors.CONSTANT_TERMS
    # Chebyshev's polynomials keep the regression well conditioned. The table has plain powers.
    powers = chebyshev.chebvander(errors.shape_place(curve.xi), errors.DEGREE).T.astype(np.float32)
    plain = [
        np.pad(chebyshev.cheb2poly(row), (0, len(powers)))[: len(powers)]
        for row in np.eye(len(powers))
    ]
    groups = groups @ whitening(groups)
    tables = []
    for u, node in zip(gumbel, nodes, strict=True):
        pivot = Pivot(spread, curve, node, law.over_threshold)
        terms = pivot.terms(n if family.endswith("pooled") else None).astype(np.float32)
        basis = (terms[first:, None] * powers).reshape(-1, len(xi)).T.copy()
        pivots = pivot.at((law.quantile(u + rate_error, truth) - mu) / sigma)
        table = np.zeros((len(band.SCORES), len(terms), len(powers)), np.float32)
        found = quantile_coefficients(pivots, basis, groups)
        table[:, first:] = found.reshape(table[:, first:].shape)
        tables.append((table @ np.array(plain)).astype(np.float32))
    start = np.abs(nodes - law.variate(np.array(4.0))).argmin()
    return {family: np.array(tables), f"{family} nodes": nodes, f"{family} start": start}


if __name__ == "__main__":
    for family in sys.argv[1:] or FAMILIES:
        with np.errstate(all="ignore"):
            made = calibrated(family)
        np.savez_compressed(TABLE, **(dict(np.load(TABLE)) if TABLE.exists() else {}) | made)
        print(family, "done", flush=True)
