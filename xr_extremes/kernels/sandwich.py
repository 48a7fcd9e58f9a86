"""Covariances that allow for dependence within a year: H^-1 J H^-1, from yearly scores."""

from collections.abc import Callable

import numpy as np

from xr_extremes.kernels.newton import inverse
from xr_extremes.kernels.types import Array

_MOST_GROUPS = 200  # Past this, a jackknife leaves out several years at a time.


def sum_by_label(scores: Array, labels: Array) -> Array:
    """Sum the last axis within each label, shared or for each row. Past the labels is padding."""
    if labels.ndim == 2:
        sums = np.zeros((len(scores), labels.max(initial=0) + 1, scores.shape[1]))
        by_sample = scores[..., : labels.shape[1]].transpose(0, 2, 1)
        np.add.at(sums, (np.arange(len(scores))[:, None], labels), by_sample)
        return sums.transpose(0, 2, 1)
    if (np.diff(labels) > 0).all():
        return scores[..., : len(labels)]
    order = np.argsort(labels, kind="stable")
    firsts = np.unique(labels[order], return_index=True)[1]
    ordered = scores[..., order]
    return ordered if len(firsts) == len(labels) else np.add.reduceat(ordered, firsts, axis=-1)


def years_with_values(present: Array, labels: Array) -> Array:
    """For each row of (row, sample)."""
    return (sum_by_label(present[:, None].astype(float), labels)[:, 0] > 0).sum(axis=1)


def labels_of_rows(labels: Array, rows: Array) -> Array:
    return labels[rows] if labels.ndim == 2 else labels


def shape_response(hessian: Array) -> Array:
    """How each row's best parameters move with the last one, the shape."""
    others = np.arange(hessian.shape[-1]) < hessian.shape[-1] - 1
    return ~others - np.einsum("rij,rj->ri", inverse(hessian, others), hessian[:, :, -1])


def influence_given_shape(hessian: Array, scores: Array, on_shape: Array) -> Array:
    """Each year's pull on (row, parameter), given its pull on a shape estimated elsewhere."""
    others = np.arange(hessian.shape[-1]) < hessian.shape[-1] - 1
    through_shape = shape_response(hessian)[:, :, None] * on_shape[..., None, :]
    return inverse(hessian, others) @ scores + through_shape


def jackknife(
    estimate: Callable[[Array], Array], values: Array, labels: Array
) -> tuple[Array, Array]:
    """The covariance and bias of each row's estimates, from leaving out each year from all rows."""
    groups = labels % _MOST_GROUPS
    whole = estimate(values)
    pulls = [
        whole - estimate(np.where(groups == group, np.nan, values)) for group in np.unique(groups)
    ]
    influence = np.nan_to_num(np.stack(pulls, axis=-1))
    years = np.maximum(influence.any(axis=1).sum(axis=1), 1)[:, None, None]
    influence *= (years - 1) / years
    return spread_of(influence), -influence.sum(axis=2)


def spread_of(influence: Array, min_years: int = 2) -> Array:
    """The covariance of a sum over years, from its (row, parameter, year) terms.

    Years that add nothing do not count. With fewer than `min_years` it is NaN.
    """
    used = (influence != 0).any(axis=1, keepdims=True)
    years = used.sum(axis=2, keepdims=True).astype(float)
    years[years < max(min_years, 2)] = np.nan
    centred = np.where(used, influence - influence.sum(axis=2, keepdims=True) / years, 0.0)
    return centred @ centred.transpose(0, 2, 1) * (years / (years - 1))
