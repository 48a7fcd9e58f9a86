"""Choosing between fits of the same data."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import MODEL_ATTR, build, described, gather, require_free
from xr_extremes.fits.reading import split_fit
from xr_extremes.margins.regression import FORMULA_ATTR

_LONG_NAMES = {
    "log_likelihood": "log-likelihood",
    "parameters": "number of parameters",
    "aic": "Akaike's information criterion",
    "bic": "Bayesian information criterion",
    "clic": "composite likelihood information criterion",
    "deviance": "twice the gain in log-likelihood over the model before",
    "p_value": "p-value of the likelihood-ratio test against the model before",
}
_OF_THE_DATA = ("n", "sign", "censor", "threshold", "pairs", "events", "signature")


def compare(*fits: xr.Dataset, **named: xr.Dataset) -> xr.Dataset:
    """Information criteria of fits to the same data, and likelihood-ratio tests. This computes.

    Parameters
    ----------
    *fits, **named
        Two or more maximum-likelihood fits, from the simplest on. Keywords label them.

    Returns
    -------
    Dataset
        Along ``model``: ``log_likelihood``, ``parameters``, ``aic`` and ``bic``, where lower is
        better, and ``deviance`` and ``p_value`` against the fit before, NaN unless that is a
        special case of this one. Fits from `fit_spatial_gev` and `fit_maxstable` pool dependent
        sites, and get ``clic`` in place of the last four.
    """
    labels = [*map(str, range(len(fits))), *named] if named else list(range(len(fits)))
    parts = [
        split_fit(fit, f"Fit {label!r}", ["gev", "gpd", "maxstable", "pareto"])
        for label, fit in zip(labels, (*fits, *named.values()), strict=True)
    ]
    if len(parts) < 2 or any(list(part) != list(parts[0]) for part in parts):
        raise ValueError("compare needs two fits or more, of the same variables.")
    results = {name: _compare([part[name] for part in parts], labels) for name in parts[0]}
    return results[None] if list(results) == [None] else gather(results, {})


def _compare(fits: list[xr.Dataset], labels: Sequence[Hashable]) -> xr.Dataset:
    require_free(fits[0], "model")
    composite = all("clic" in fit for fit in fits)
    for fit in fits:
        if fit.attrs.get("extremes_method") == "warping":
            raise ValueError(
                "A warp has no CLIC. Fit each model with holdout= and compare those scores."
            )
        if fit.attrs.get("extremes_method") != "mle" or fit.attrs.get("extremes_predicted"):
            raise ValueError(
                "compare needs maximised likelihoods: fits with method='mle', before predict."
            )
        if fit.attrs.get("extremes_pooled") and not composite:
            raise ValueError(
                "Pooled sites are dependent, so their likelihoods give no AIC or test. Compare "
                "fits of fit_spatial_gev with each other, or use cross_validate."
            )
    needed = (
        "log_likelihood",
        "status",
        "clic",
        "effective_parameters",
        "xi_min",
        "xi_max",
        *_OF_THE_DATA,
    )
    small = xr.align(
        *(fit[[name for name in needed if name in fit]].compute() for fit in fits), join="exact"
    )
    _require_same_data(fits, small)

    def joined(parts: Sequence[xr.Variable]) -> xr.Variable:
        return xr.Variable.concat(
            [part.set_dims(small[0]["log_likelihood"].sizes) for part in parts], "model"
        )

    found = {"log_likelihood": joined([own["log_likelihood"].variable for own in small])}
    if composite:
        found["parameters"] = joined([own["effective_parameters"].variable for own in small])
        found["clic"] = joined([own["clic"].variable for own in small])
    else:
        from scipy.special import chdtrc

        found["parameters"] = count = joined(
            [
                fit.sizes["cov_i"] - _fixed_shape(own).notnull()
                for fit, own in zip(fits, small, strict=True)
            ]
        )
        found["aic"] = 2 * count - 2 * found["log_likelihood"]
        found["bic"] = (
            count * np.log(small[0]["n"].variable.clip(min=1)) - 2 * found["log_likelihood"]
        )
        nested = joined(
            [
                xr.Variable((), False),
                *(_nested(fits[i - 1 : i + 1], small[i - 1 : i + 1]) for i in range(1, len(fits))),
            ]
        )
        gain, extra = (part - part.roll(model=1) for part in (found["log_likelihood"], count))
        found["deviance"] = deviance = (2 * gain).clip(min=0).where(nested & (extra > 0))
        found["p_value"] = deviance.copy(data=chdtrc(extra.values.clip(min=1), deviance.values))
    variables = {name: described(each, _LONG_NAMES[name], "1") for name, each in found.items()}
    return build(variables, small[0], {"model": list(labels)})


def _require_same_data(fits: list[xr.Dataset], small: Sequence[xr.Dataset]) -> None:
    first = small[0]
    for fit, own in zip(fits, small, strict=True):
        differing = [
            name
            for name in _OF_THE_DATA
            if (name in own) != (name in first)
            or (name in own and not own[name].variable.broadcast_equals(first[name].variable))
        ]
        differing += [
            key
            for key in (MODEL_ATTR, "extremes_objective", "extremes_risk")
            if fit.attrs.get(key) != fits[0].attrs.get(key)
        ]
        if differing:
            raise ValueError(
                f"The fits are not of the same data: they differ in {listed(differing)}."
                + " A signature changes with the margins, tail, censoring and pairs."
                * ("signature" in differing)
            )


def _fixed_shape(fit: xr.Dataset) -> xr.Variable:
    """The shape where it is fixed, and else NaN."""
    if "xi_min" not in fit or "xi_max" not in fit:
        return xr.Variable((), np.nan)
    return fit["xi_min"].variable.where(fit["xi_min"].variable == fit["xi_max"].variable)


def _nested(fits: Sequence[xr.Dataset], small: Sequence[xr.Dataset]) -> xr.Variable:
    """Where the first is a special case of the second, and neither is on a bound."""
    simple, full = (
        Formula.from_json(fit.attrs[FORMULA_ATTR]) if FORMULA_ATTR in fit.attrs else Formula({}, [])
        for fit in fits
    )
    within = all(
        set(terms) <= set(full.terms.get(name, ()))
        and (name in simple.logged) == (name in full.logged)
        for name, terms in simple.terms.items()
        if terms
    )
    first, second = map(_fixed_shape, small)
    regular = (small[0]["status"].variable == 0) & (small[1]["status"].variable == 0)
    return regular & within & (second.isnull() | (first == second))
