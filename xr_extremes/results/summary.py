"""A fit in other forms: a table of estimates, or a scipy distribution."""

from typing import Any

import xarray as xr

from xr_extremes.core.labels import build, described, labelled, require_free
from xr_extremes.fits.doubts import advice, with_any_doubt
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import each_fit, single_fit


def summary(fit: xr.Dataset) -> xr.Dataset:
    """List a fit's estimates beside their standard errors.

    ``.to_dataframe()`` makes the result a table.

    Parameters
    ----------
    fit
        A fit, as from :func:`fit_gev`, :func:`fit_gpd` or :func:`fit_maxstable`.

    Returns
    -------
    Dataset
        ``estimate`` and ``standard_error`` along ``parameter``, with ``n``, ``status`` and
        ``doubts`` (see :doc:`/doubts`), which the attrs put into words. A fixed parameter's error
        is 0, and that of an L-moment fit of one site is NaN. A posterior gives its means and
        standard deviations.

    See Also
    --------
    return_level_interval : The uncertainty of return levels.
    compare : Set several fits side by side.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> table = rain.extremes.block_maxima().extremes.fit_gev().extremes.summary()
    >>> table.parameter.values.tolist()
    ['mu', 'sigma', 'xi']
    >>> table.estimate.round(1).values.tolist(), table.standard_error.round(1).values.tolist()
    ([42.1, 12.4, 0.2], [2.0, 1.6, 0.1])
    """
    return each_fit(fit, Ability.SUMMARY, _summarise)


def to_scipy(fit: xr.Dataset) -> Any:
    """Convert a fit to a frozen scipy distribution.

    Use it for densities, quantiles and random values of one block's extreme, or of one event over a
    threshold. A lazy fit is computed.

    Parameters
    ----------
    fit
        The fit of one variable, as from :func:`fit_gev`, :func:`fit_gpd` or
        :func:`fit_distribution`. Many cells give a distribution whose parameters are arrays.

    Returns
    -------
    frozen distribution
        ``scipy.stats.genextreme`` with c = -xi, or ``genpareto`` with c = xi and the threshold as
        its location, or for a lower tail their mirror image. The laws of :func:`fit_distribution`
        come with their years of zero flow, which have no density.

    See Also
    --------
    return_level : Quantiles by return period, which keep their labels and stay lazy.
    gev_model : Make a fit from known parameters.

    Examples
    --------
    >>> import xr_extremes
    >>> law = xr_extremes.gev_model(mu=45, sigma=13, xi=0.1).extremes.to_scipy()
    >>> round(float(law.mean()), 1), round(float(law.ppf(0.99)), 1)
    (53.9, 120.9)
    """
    return frozen(single_fit(fit, Ability.DISTRIBUTION, "to_scipy"))


def frozen(fit: Fit) -> Any:
    if (own := fit.kind.frozen(fit)) is not None:
        return own
    names = fit.law.parameters
    masses = list(fit.optional("zero_probability"))
    values = fit.dataset[[*names, *masses, "sign"]].compute()
    sizes = {dim: values.sizes[dim] for dim in fit.cell_dims}
    lower = bool((values["sign"] < 0).any())
    if lower and (values["sign"] > 0).any():
        raise ValueError("The fit mixes upper and lower tails; select one of them first.")
    arrays = {name: values[name].variable.set_dims(sizes).values[()] for name in (*names, *masses)}
    parameters = [arrays.pop(name) for name in names]
    return fit.law.frozen(*parameters, lower=lower, **arrays)


def _summarise(fit: Fit) -> xr.Dataset:
    fit = fit.kind.settled(fit, "summary")
    estimates = fit.kind.estimates(fit)
    source = fit.dataset.drop_dims("parameter") if fit.optional("coefficients") else fit.dataset
    require_free(source, "parameter")
    values, errors = zip(*estimates.values(), strict=True)
    variables = {
        "estimate": described(xr.Variable.concat(values, "parameter"), "estimate", None),
        "standard_error": described(
            xr.Variable.concat(errors, "parameter"), "standard error", None
        ),
    }
    fit = with_any_doubt(fit, [dim for dim in fit.dataset.dims if dim not in fit["status"].dims])
    doubts = labelled(fit.optional("doubts"), fit.labels)
    for name, variable in fit.optional("n", "m", "status").items():
        if variable.dims == fit["status"].dims:
            variables[name] = variable.copy(deep=False)
    attrs = advice() if doubts else {}
    return build(variables | doubts, source, {"parameter": list(estimates)}, attrs=attrs)
