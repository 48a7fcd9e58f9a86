"""Choosing between fits of the same data."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import Label, build, gather, labelled, require_free
from xr_extremes.core.units import conversion
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import CLIC, Ability
from xr_extremes.fits.reading import split_fit
from xr_extremes.kernels.types import Status

_LABELS = {
    "log_likelihood": Label("log-likelihood"),
    "parameters": Label("number of parameters"),
    "aic": Label("Akaike's information criterion"),
    "bic": Label("Bayesian information criterion"),
    "clic": CLIC,
    "deviance": Label("twice the gain in log-likelihood over the model before"),
    "p_value": Label("p-value of the likelihood-ratio test against the model before"),
}
_COMPARED: tuple[str, ...] = (
    "log_likelihood",
    "status",
    "clic",
    "effective_parameters",
    "xi_min",
    "xi_max",
)
_COMPARED += ("cluster_effect", "rate_dispersion")


def compare(*fits: xr.Dataset, **named: xr.Dataset) -> xr.Dataset:
    """Compare fits of the same data by information criteria and likelihood-ratio tests.

    Use it to see whether a trend or a free shape is worth its parameters. With the log-likelihood
    l, k parameters and n values, AIC = 2k - 2l and BIC = k log n - 2l. Lazy fits are computed.

    Parameters
    ----------
    *fits, **named
        Two or more maximum-likelihood fits, from the simplest on. Keywords label them.

    Returns
    -------
    Dataset
        Along ``model``: ``log_likelihood``, ``parameters``, ``aic`` and ``bic``, where lower is
        better, and ``deviance`` and ``p_value`` against the fit before, NaN unless that is a
        special case of this one. Fits from :func:`fit_spatial_gev` and :func:`fit_maxstable` pool
        dependent sites, those from :func:`fit_idf` durations, and those from :func:`fit_largest`
        and :func:`fit_sliding_gev` the values of a year. In place of the last four they get
        ``clic``, the composite likelihood information criterion, where lower is better too.

    See Also
    --------
    goodness_of_fit : Test one fit against its data.
    cross_validate : Score pooled fits at sites that were left out.

    References
    ----------
    Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions on
    Automatic Control, 19, 716-723.

    Schwarz, G. (1978). Estimating the dimension of a model. Annals of Statistics, 6, 461-464.

    Varin, C. and Vidoni, P. (2005). A note on composite likelihood inference and model selection.
    Biometrika, 92, 519-528.

    Examples
    --------
    Synthetic annual maxima with a trend:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> gmst = xr.DataArray(np.linspace(0, 1.2, 70), dims="year", name="gmst")
    >>> heat = 2 * gmst + np.random.default_rng(0).gumbel(33, 1, 70)
    >>> trend = heat.extremes.fit_gev(covariates=[gmst], change="shift")
    >>> table = xr_extremes.compare(steady=heat.extremes.fit_gev(), trend=trend)
    >>> table.aic.round().values.tolist(), table.p_value.sel(model="trend").item() < 0.001
    ([264.0, 236.0], True)
    """
    labels = [*map(str, range(len(fits))), *named] if named else list(range(len(fits)))
    models = [
        split_fit(fit, Ability.CRITERIA, f"Fit {label!r}")
        for label, fit in zip(labels, (*fits, *named.values()), strict=True)
    ]
    if len(models) < 2 or any(list(model) != list(models[0]) for model in models):
        raise ValueError("compare needs two fits or more, of the same variables.")
    results = {name: _compare([model[name] for model in models], labels) for name in models[0]}
    return results[None] if list(results) == [None] else gather(results, {})


def _compare(fits: list[Fit], labels: Sequence[Hashable]) -> xr.Dataset:
    require_free(fits[0].dataset, "model")
    if len({fit.settings.sample for fit in fits}) > 1:
        raise ValueError(
            "The fits are not of the same data: block maxima, the largest values and sliding "
            "maxima have likelihoods that cannot be compared. Compare their return_level_interval."
        )
    composite = all(fit.can(Ability.CLIC) for fit in fits)
    if not composite and any(fit.settings.pooled for fit in fits):
        raise ValueError(
            "Pooled sites are dependent, so their likelihoods give no AIC or test. Compare "
            "fits of fit_spatial_gev with each other, or use cross_validate. Fits of fit_idf "
            "too compare only with each other."
        )
    sizes = (
        [] if composite else [fit.dataset.sizes["cov_i"] - len(_formula(fit).tied) for fit in fits]
    )
    needed = [fit.dataset[list(fit.optional(*_COMPARED, *fit.kind.of_the_data))] for fit in fits]
    units = {fit.quantity.units for fit in fits if fit.can(Ability.LEVELS)} - {None}
    if any(conversion(*map(str, pair)) != (1, 0) for pair in itertools.pairwise(units)):
        raise ValueError(f"The fits are not of the same data: they have the units {listed(units)}.")
    computed = xr.align(*(dataset.compute() for dataset in needed), join="exact")
    fits = [fit.holding(dataset) for fit, dataset in zip(fits, computed, strict=True)]
    for fit in fits[1:]:
        _require_same_data(fit, fits[0])
    results = {"log_likelihood": _joined(fits, [fit["log_likelihood"].variable for fit in fits])}
    if composite:
        results["parameters"] = _joined(
            fits, [fit["effective_parameters"].variable for fit in fits]
        )
        results["clic"] = _joined(fits, [fit["clic"].variable for fit in fits])
    else:
        results |= _criteria(fits, sizes, results["log_likelihood"])
    return build(labelled(results, _LABELS), fits[0].dataset, {"model": list(labels)})


def _criteria(fits: list[Fit], sizes: list[int], log_likelihood: xr.Variable) -> dict[str, Any]:
    from scipy.special import chdtrc

    free = [size - _fixed_shape(fit).notnull() for size, fit in zip(sizes, fits, strict=True)]
    count = _joined(fits, free)
    nested = _joined(fits, [xr.Variable((), False), *map(_nested, fits, fits[1:])])
    gain = log_likelihood - log_likelihood.roll(model=1)
    extra = count - count.roll(model=1)
    deviance = (2 * gain).clip(min=0).where(nested & (extra > 0))
    scaled = deviance / _joined(fits, [fit.kind.overdispersion(fit) for fit in fits])
    return {
        "parameters": count,
        "aic": 2 * count - 2 * log_likelihood,
        "bic": count * np.log(fits[0]["n"].variable.clip(min=1)) - 2 * log_likelihood,
        "deviance": deviance,
        "p_value": deviance.copy(data=chdtrc(extra.values.clip(min=1), scaled.values)),
    }


def _joined(fits: list[Fit], values: Sequence[xr.Variable]) -> xr.Variable:
    sizes = fits[0]["log_likelihood"].sizes
    return xr.Variable.concat([value.set_dims(sizes) for value in values], "model")


def _require_same_data(fit: Fit, first: Fit) -> None:
    ours, theirs = (each.optional(*each.kind.of_the_data) for each in (fit, first))
    # A fit that an earlier release saved has no signature.
    names = [
        name for name in theirs | ours if name != "signature" or (name in ours and name in theirs)
    ]
    differing = [name for name in names if not _agree(ours.get(name), theirs.get(name))]
    differing += fit.settings.differing(first.settings, "model", "objective", "risk")
    hint = " A signature changes with the values, weights, margins, tail, censoring and pairs."
    if differing:
        raise ValueError(
            f"The fits are not of the same data: they differ in {listed(differing)}."
            + (hint if "signature" in differing else "")
        )


def _agree(one: xr.Variable | None, other: xr.Variable | None) -> bool:
    """To single precision, in which either may have been saved."""
    if one is None or other is None:
        return False
    return bool(
        (
            (abs(one - other) <= 2e-7 * abs(one)) | (one.isnull() & other.isnull()) | (one == other)
        ).all()
    )


def _fixed_shape(fit: Fit) -> xr.Variable:
    """The shape where it is fixed, and else NaN."""
    if len(bounds := fit.optional("xi_min", "xi_max")) < 2:
        return xr.Variable((), np.nan)
    return bounds["xi_min"].where(bounds["xi_min"] == bounds["xi_max"])


def _formula(fit: Fit) -> Formula:
    return fit.settings.formula or Formula({}, [])


def _nested(simple: Fit, full: Fit) -> xr.Variable:
    """Where the first is a special case of the second, and neither is on a bound."""
    inner, outer = map(_formula, (simple, full))
    within = set(outer.tied) & set(inner.names) <= set(inner.tied) and all(
        set(terms) <= set(outer.terms.get(name, ()))
        and (name in inner.logged) == (name in outer.logged)
        for name, terms in inner.terms.items()
        if terms
    )
    regular = (simple["status"].variable == Status.OK) & (full["status"].variable == Status.OK)
    shape = _fixed_shape(full)
    return regular & within & (shape.isnull() | (_fixed_shape(simple) == shape))
