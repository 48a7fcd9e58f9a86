"""The laws of a pair, on arrays or jets.

With V the exponent function, P1 = -z1 dV/dz1, P2 likewise and P12 = -z1 z2 d2V/dz1dz2. Then V = P1
+ P2, and (x1, x2) has the density (P1 P2 + P12) exp(-V). All are kept as logs, so near pairs do not
underflow.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xr_extremes.kernels import jets, student
from xr_extremes.kernels.maxstable.models import GAUSSIAN_COPULA, Model
from xr_extremes.kernels.types import Array

Variables = Mapping[str, Any]


def log_partials(v: Variables, x1: Any, x2: Any) -> tuple[Any, Any, Any]:
    """log P1, log P2 and log P12."""
    if "a" in v:
        half = v["a"] / 2
        lean = (x2 - x1) * (1 / v["a"])
        joint = -0.5 * jets.square(w := half + lean) - (jets.log(v["a"]) + jets.HALF_LOG_2PI)
        return jets.log_ndtr(w) - x1, jets.log_ndtr(half - lean) - x2, joint - x1
    df = v["df"]
    gap = v["gap"]
    b = ((df + 1) / (gap * (2 - gap))) ** 0.5
    lean = (x2 - x1) * (1 / df)
    y1 = b * (jets.expm1(lean) + gap)
    y2 = b * (jets.expm1(-lean) + gap)
    first = student.log_cdf(y1, df + 1)
    second = student.log_cdf(y2, df + 1)
    joint = student.log_density(y1, df + 1) + lean + jets.log(b / df)
    if "overlap" in v:
        first = jets.log(1 - v["overlap"] + v["overlap"] * jets.exp(first))
        second = jets.log(1 - v["overlap"] + v["overlap"] * jets.exp(second))
        joint = joint + jets.log(v["overlap"])
    return first - x1, second - x2, joint - x1


def log_density(
    model: Model, v: Variables, x1: Any, x2: Any, concurrent: Array | None = None
) -> Any:
    """Of values on the law's own scale. `concurrent` says if one event made both."""
    if model.is_copula:
        gap = v["gap"]
        spread = v["gap"] * (2 - v["gap"])
        form = (jets.square(x1 - x2) + 2 * gap * (x1 * x2)) / spread
        if model.family.law == GAUSSIAN_COPULA:
            fall = 0.5 * form
        else:
            fall = (v["df"] + 2) / 2 * jets.log1p(form / v["df"])
        return -fall - (0.5 * jets.log(spread) + 2 * jets.HALF_LOG_2PI)
    first, second, joint = log_partials(v, x1, x2)
    if concurrent is None:
        terms = jets.log_add(first + second, joint)
    else:
        terms = joint * concurrent + (first + second) * ~concurrent
    return terms - jets.exp(first) - jets.exp(second)


def log_density_slopes(
    model: Model, v: Variables, x1: Array, x2: Array, concurrent: Array | None = None
) -> Array:
    """In x1 and in x2, stacked, on arrays. A copula's are those of the density over its margins."""
    if model.is_copula:
        x = np.stack([x1, x2])
        pull = (x - (1 - v["gap"]) * x[::-1]) / (v["gap"] * (2 - v["gap"]))
        if model.family.law == GAUSSIAN_COPULA:
            return x - pull
        df = v["df"]
        return (df + 1) * x / (df + x * x) - (df + 2) * pull / (df + (x * pull).sum(axis=0))
    first, second, joint = log_partials(v, x1, x2)
    # V is homogeneous, so the slopes of P1 and P2 follow from P12, and its own sum to -1.
    of_two = np.exp(joint - first) - np.exp(joint - second)
    share = 1 / (1 + np.exp(first + second - joint)) if concurrent is None else concurrent
    tilt = (1 - share) * of_two + share * _log_joint_slope(v, x2 - x1)
    return np.stack([np.exp(first) - 1 - tilt, np.exp(second) - 1 + share + tilt])


def _log_joint_slope(v: Variables, lean: Array) -> Array:
    """Of log P12 in x2."""
    if "a" in v:
        return -0.5 - lean / v["a"] ** 2
    df = v["df"]
    rise = np.expm1(lean / df)
    y = rise + v["gap"]
    return (1 - (df + 2) * y * (rise + 1) / (v["gap"] * (2 - v["gap"]) + y * y)) / df


def log_both_above(model: Model, v: Variables, u1: Any, u2: Any) -> Any:
    """The chance that both values pass limits, which are on the law's own scale."""
    first, second, _ = log_partials(v, u1, u2)
    exponent = jets.exp(first) + jets.exp(second)
    if model.inverted:
        return -exponent
    return jets.log(jets.expm1(-exponent) - (np.expm1(-np.exp(-u1)) + np.expm1(-np.exp(-u2))))


def to_law_scale(model: Model, p: Variables, x: Any) -> tuple[Any, Any]:
    """Values on the law's own scale, and the log of the slope of that change."""
    if not (model.inverted or model.is_copula):
        return x, 0.0
    log_survival = jets.log(-jets.expm1(-jets.exp(-x)))
    log_gumbel = -x - jets.exp(-x)
    if model.inverted:
        # For low values the survival is all but 1, and its log needs the other form.
        low = jets.value_of(x) < 0
        y = -jets.log(-(jets.log1p(-jets.exp(-jets.exp(-x * low))) * low + log_survival * ~low))
        return y, log_gumbel + y + jets.exp(-y)
    if model.family.law == GAUSSIAN_COPULA:
        from scipy.special import ndtri_exp

        y = np.where(x < 0, ndtri_exp(-np.exp(-x)), -ndtri_exp(log_survival))
        return y, log_gumbel + 0.5 * y * y + jets.HALF_LOG_2PI
    log_tail = np.where(x < 0, -np.exp(-x), log_survival)
    y = student.from_log_survival(log_tail, p["df"]) * np.where(x < 0, -1.0, 1.0)
    return y, log_gumbel - student.log_density(y, p["df"])


def extremal_coefficient(variables: Variables) -> Any:
    """Of pairs with these variables: 1 for complete dependence and 2 for none."""
    return 2 * jets.exp(log_partials(variables, 0.0, 0.0)[0])


def concurrence(variables: Variables) -> Array:
    """The integral of P12 / V over x2 - x1, on a grid that follows each pair's own scale."""
    t = np.linspace(-12, 12, 481)
    columns = {key: np.asarray(x)[..., None] if np.ndim(x) else x for key, x in variables.items()}
    width = columns["a"] if "a" in columns else np.sqrt(columns["gap"] * columns["df"])
    scale = np.minimum(width, 1.0)
    reach = 300 * min(variables.get("df", 1), 1)
    lean = np.clip(scale * np.sinh(t), -reach, reach)
    first, second, joint = log_partials(columns, 0.0, lean)
    integrand = np.exp(joint - np.logaddexp(first, second)) * scale * np.cosh(t)
    return integrand.sum(axis=-1) * (t[1] - t[0])
