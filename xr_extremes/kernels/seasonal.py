"""Removing an annual cycle and a smooth trend by least squares."""

import math

import numpy as np

from xr_extremes.kernels.types import Array


def cycle_and_trend(years: Array, harmonics: int, knot_years: float | None) -> tuple[Array, Array]:
    """The (time, term) design for times in years, and a slight penalty for what gaps leave open."""
    from scipy.interpolate import BSpline

    angles = 2 * np.pi * (years % 1)[:, None] * np.arange(1, harmonics + 1)
    trend = np.ones((len(years), 1))
    span = np.ptp(years)
    if knot_years is not None:
        # A record shorter than the knots' spacing gets a straight line.
        degree = 3 if span >= knot_years else 1
        pieces = math.ceil(span / knot_years)
        knots = np.arange(-degree, pieces + degree + 1.0)
        place = (years - years.min()) / span * pieces
        trend = BSpline.design_matrix(place, knots, degree).toarray()
    design = np.hstack([trend, np.cos(angles), np.sin(angles)])
    # The trend's steps are penalised and not its level, so a change of units changes nothing.
    steps = np.diff(np.eye(trend.shape[1]), axis=0)
    penalty = np.eye(design.shape[1])
    penalty[: trend.shape[1], : trend.shape[1]] = steps.T @ steps
    return design, 1e-7 * penalty


def residuals(values: Array, design: Array, penalty: Array) -> Array:
    """Row by row, so that rounding does not follow the chunks. NaN for under two values a term."""
    anomalies = np.full(values.shape, np.nan)
    whole = design.T @ design
    for row, series in enumerate(values.astype(float, order="C")):
        known = np.isfinite(series)
        if known.sum() >= 2 * design.shape[1]:
            gram = whole if known.all() else design[known].T @ design[known]
            centred = series - series[known].mean()
            coefficients = np.linalg.solve(gram + penalty, np.where(known, centred, 0.0) @ design)
            anomalies[row] = centred - design @ coefficients
    return anomalies
