"""One GEV model for all sites: trend surfaces and penalised splines."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import one_of, options_in, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_slices, spread_over
from xr_extremes.core.covariates import (
    Covariates,
    Links,
    SiteNames,
    as_list,
    named_covariate,
    parse_formula,
    stacked,
)
from xr_extremes.core.labels import (
    Label,
    Labels,
    Quantity,
    Variables,
    build,
    dims_last,
    require_free,
)
from xr_extremes.core.observations import each_sample, per_cell
from xr_extremes.core.space.places import places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit, fit_variables
from xr_extremes.fits.kind import CLIC, MATRIX, Ability
from xr_extremes.fits.reading import view_of
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.geometry import spread_out
from xr_extremes.kernels.gev.departure import as_variables
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.surface import fit_surface
from xr_extremes.kernels.sandwich import years_with_values
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.estimates import COEFFICIENTS, coefficient_outputs, site_status
from xr_extremes.margins.kinds import DEPARTURES
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.prediction import Regression, evaluate
from xr_extremes.margins.regression import (
    KNOT_DIMS,
    coefficient_signs,
    design_of,
    label_order,
    require_free_shape,
    spline_names,
    with_spline_basis,
)
from xr_extremes.margins.samples import BlockSample, coefficient_coords, site_rows

_MOST_KNOTS = 40
_LABELS = {
    "coefficients": COEFFICIENTS,
    "clic": CLIC,
    "departure_share": Label("share of the departures' variance that is left at a gauge"),
    "effective_parameters": Label("effective number of parameters"),
}


class SurfaceFit(Regression):
    offers = Regression.offers | Ability.CLIC
    labels: ClassVar[Labels] = {**Regression.labels, **_LABELS}
    options = (*Regression.options, "departure_share")

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.sites is not None


class SiteCovariates:
    """The sites of a model of all of them at once, and the formula of its parameters."""

    def __init__(self, sample: BlockSample, default: Callable[[SiteNames], Any]) -> None:
        """`default` gives the covariates if the user named none."""
        data = sample.data
        options = sample.options
        sites = find_sites(data, options.x, options.y)
        self.places = places_of(data, sites)
        self.names = SiteNames.of(sites, self.places)
        wanted = default(self.names) if options.covariates is None else options.covariates
        self.formula, covariates = parse_formula(wanted, options.link, data)
        dims = list(self.places.sizes)
        values = {
            name: per_cell(
                named_covariate(covariates[name], data), data, dims, f"covariate {name!r}"
            )
            for name in self.formula.names
        }
        new = {name: column for name, column in values.items() if name not in data.coords}
        self.coords = data.coords.to_dataset().assign_coords(new)
        columns = [self.names.unwrapped(name, column) for name, column in values.items()]
        self.features = {"features": Input(stacked(columns, "<feature>"), ["<feature>"])}


def fit_spatial_gev(
    obj: Labelled,
    *,
    covariates: Covariates = None,
    smooth: bool | Sequence[str] = False,
    knots: int | None = None,
    link: Links = None,
    method: Literal["mle", "gmle"] = "mle",
    xi: float | Literal["common"] | None = None,
    xi_bounds: tuple[float | None, float | None] | None = None,
    prior: tuple[float, float] | None = None,
    censor: float | Labelled | None = None,
    weights: Labelled | Sequence[float] | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit one GEV whose parameters are smooth surfaces over all the sites.

    :func:`predict` evaluates the surfaces anywhere. The likelihood treats sites as independent, and
    the covariance corrects for that with a sandwich over years. The shape is one number unless it
    is given covariates or a spline.

    Parameters
    ----------
    obj
        Block maxima or minima at stations or on a grid.
    covariates
        Properties of the sites in which location and log-scale are linear: coordinate names or
        DataArrays, or a dict of them by parameter. Without `smooth` the default is the two site
        coordinates; ``[]`` is none.
    smooth
        Add a penalised spline in space to location and log-scale, or to the parameters listed. Its
        smoothness is chosen to predict both new years and new sites.
    knots
        The splines' number of knots: by default half the sites, and 40 at most.
    link
        The scale on which a parameter is linear, such as ``{"mu": "log"}`` or
        ``{"sigma": "identity"}``.
    method
        ``"mle"`` for maximum likelihood, or ``"gmle"`` to add a Beta prior on the shape.
    xi
        A number fixes the shape. None and ``"common"`` both leave it to be fitted.
    xi_bounds, prior, censor, weights, tail, per_year
        As in :func:`fit_gev`.
    min_size
        The fewest values at all sites together.
    dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        ``mu``, ``sigma`` and ``xi`` at the sites with data; ``coefficients`` and their
        ``covariance``; and for the whole model ``log_likelihood``, ``clic``,
        ``effective_parameters``, ``n`` and ``status``, which is ``degenerate`` if the covariates
        are collinear.

    See Also
    --------
    predict : The fit at other places.
    compare : Rank models by CLIC, their information criterion.
    fit_weighted_gev : A separate fit around each place.
    fit_latent_gev : Surfaces as Gaussian processes, with a posterior.

    References
    ----------
    Varin, C. and Vidoni, P. (2005). A note on composite likelihood inference and model selection.
    Biometrika, 92, 519-528.

    Chandler, R. E. and Bate, S. (2007). Inference for clustered data using the independence
    loglikelihood. Biometrika, 94, 167-183.

    Blanchet, J. and Lehning, M. (2010). Mapping snow depth return levels: smooth spatial modeling
    versus station interpolation. Hydrology and Earth System Sciences, 14, 2527-2544.

    Examples
    --------
    The location of this synthetic rain grows by 0.016 mm for each metre of altitude:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", years=30).extremes.block_maxima()
    >>> fit = maxima.extremes.fit_spatial_gev(covariates=["lat", "alt"])
    >>> round(fit.coefficients.sel(parameter="mu_alt").item(), 3)
    0.015
    """
    xi = None if xi == "common" else xi
    options = options_in(locals(), FitOptions).checked(pooling=True)
    smoothed = ["mu", "sigma"] if smooth is True else as_list(smooth or None)
    if not smoothed:
        require_unset("smooth=True", knots=knots)
    for parameter in smoothed:
        one_of("smooth", parameter, GEV.parameters)
    fit = each_sample(obj, dim, _fit_variable, options, smoothed, knots)
    remedy = "Check for collinear covariates, or use fewer; censor= handles ties."
    return concluded(fit, remedy)


def _fit_variable(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    options: FitOptions,
    smoothed: list[str],
    count: Any,
) -> xr.Dataset:
    require_free(data, *MATRIX, "parameter", *KNOT_DIMS)
    sample = BlockSample(data, dims, options, pooled=True)
    sites = SiteCovariates(sample, lambda names: None if smoothed else [names.x, names.y])
    places = sites.places
    knots = _knots(places.positions(), count) if smoothed else None
    splines = spline_names(knots)
    terms = {
        key: plain + (splines if key in smoothed else [])
        for key, plain in sites.formula.terms.items()
    }
    formula = sites.formula._replace(terms=terms)
    require_free_shape(formula, options)
    sample.for_all_sites(places.sizes)
    inputs = sample.inputs() | sites.features
    at_knots = {}
    if knots is not None:
        inputs |= {"x": Input(places.x), "y": Input(places.y)}
        at_knots["knots"] = (KNOT_DIMS, knots)
    design = design_of(formula, sites.formula.names + splines)
    outputs = coefficient_outputs(formula.all_labels) | {"n": Output(np.int64)}
    outputs |= dict.fromkeys(DEPARTURES, Output())
    outputs["sandwich_years"] = Output(np.int32, {}, 0)
    outputs["departure_share"] = Output(float, places.sizes)
    estimates = map_slices(
        functools.partial(
            _fit_region, design, knots, places.spherical, options.min_size, sample.years()
        ),
        spread_over(places.sizes, inputs),
        outputs | {"clic": Output(), "effective_parameters": Output()},
        name="fit_spatial_gev",
        progress=options.progress,
    )
    by_site = sample.screened() | {"departure_share": estimates["departure_share"]}
    estimates |= dims_last(by_site, data.dims)
    recorded = {"formula": formula.as_table(), "sites": sites.names.as_table()}
    new = coefficient_coords(formula) | at_knots
    model = view_of(sample.built(estimates, sites.coords, new, _LABELS, **recorded))
    parameters = at_fitted_sites(model, data, dims, sites.coords.assign_coords(at_knots))
    variables = parameters | model.optional(*map(str, model.dataset.data_vars))
    return build(variables, sites.coords, new, attrs=model.settings.changed())


def at_fitted_sites(
    fit: Fit, data: xr.DataArray, dims: Sequence[Hashable], coords: Labelled
) -> Variables:
    """The parameters of surfaces, NaN at the sites with no data."""
    parameters, _ = evaluate(fit, coords.coords.to_dataset(), coords)
    present = site_status(data.variable, dims, fit.optional("sign", "censor")) == Status.OK
    masked = {name: parameters[name].where(present) for name in GEV.parameters}
    return fit_variables(dims_last(masked, data.dims), GEV, {}, Quantity.of(data))


def _knots(position: Array, knots: int | None) -> Array:
    position = position[np.isfinite(position).all(axis=1)]
    usual = min(len(position) // 2, _MOST_KNOTS)
    count = usual if knots is None else whole_number("knots", knots, 3)
    if count < 3 or len(chosen := spread_out(position, count)) < 3:
        raise ValueError(f"smooth= needs 3 knots or more, which {len(position)} sites do not give.")
    return position[chosen]


def _fit_region(
    design: Design,
    knots: Array | None,
    spherical: bool,
    min_size: int,
    years: Array,
    **region: Array,
) -> dict[str, Any]:
    cells = site_rows(region)
    rules = rules_in(cells)
    records = Records.of(*upper_samples(cells), rules.censor)
    features = with_spline_basis(cells, knots, spherical)
    splines = len(spline_names(knots))
    fit = fit_surface(records, features, splines, design, rules.take(np.arange(1)), min_size, years)
    order = label_order(design)
    flip = coefficient_signs(design, cells["sign"][:1])[0]
    covariance = (fit.covariance * np.outer(flip, flip))[np.ix_(order, order)]
    return (
        fit._asdict()
        | as_variables(fit.departure)
        | {
            "sandwich_years": years_with_values(np.atleast_2d(records.weights.any(axis=0)), years)[
                0
            ],
            "departure_share": fit.share.reshape(region["sign"].shape),
            "coefficients": (fit.coefficients * flip)[order],
            "covariance": covariance,
        }
    )
