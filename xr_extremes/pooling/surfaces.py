"""One GEV model for all sites: trend surfaces and penalised splines."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import (
    Covariates,
    Formula,
    Links,
    as_list,
    named_covariate,
    parse_formula,
    stacked,
)
from xr_extremes.core.labels import described, require_free
from xr_extremes.core.observations import each_variable, per_cell, require_observations
from xr_extremes.core.space.places import Places, places_of
from xr_extremes.core.space.sites import Sites, find_sites
from xr_extremes.core.time.years import independent_groups
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.geometry import middle_longitude, positions, spread_out
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.surface import fit_surface
from xr_extremes.kernels.splines import spline_basis
from xr_extremes.kernels.types import Array, Estimator
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins import prediction, regression
from xr_extremes.margins.gev import finished_fit, fit_facts, region_inputs
from xr_extremes.margins.options import check_options, require_likelihood, rule_variables

_MOST_KNOTS = 40


class SiteCovariates(NamedTuple):
    values: dict[str, xr.Variable]
    labels: xr.DataArray  # The data, with the covariates as coordinates.
    settings: dict[str, Any]  # What finds the sites again.

    @classmethod
    def of(
        cls, given: Mapping[str, Any], data: xr.DataArray, sites: Sites, places: Places
    ) -> "SiteCovariates":
        values = {
            name: per_cell(
                named_covariate(each, data), data, list(places.sizes), f"covariate {name!r}"
            )
            for name, each in given.items()
        }
        new = {name: each for name, each in values.items() if name not in data.coords}
        settings: dict[str, Any] = {"x": str(sites.x.name), "y": str(sites.y.name)}
        if places.spherical:
            settings["centre"] = middle_longitude(places.x.values)
        return cls(values, data.assign_coords(new), settings)

    def features(self, names: Sequence[str], places: Places) -> Input:
        own = [regression.unwrapped(self.values[name], name, self.settings) for name in names]
        found = stacked(own, "<feature>")
        return Input(found.set_dims(places.sizes | dict(found.sizes)), (*places.sizes, "<feature>"))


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
    """Fit one GEV whose parameters are surfaces over the sites; `predict` takes it anywhere.

    The likelihood treats sites as independent, and the covariance corrects for that with a sandwich
    over years. The shape is one number unless it is given covariates or a spline. The options not
    listed here are those of `fit_gev`.

    Parameters
    ----------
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
        ``{"mu": "log"}`` or ``{"sigma": "identity"}`` changes the scale on which it is linear.

    Returns
    -------
    Dataset
        ``mu``, ``sigma`` and ``xi`` at the sites with data; ``coefficients`` and their
        ``covariance``; and for the whole model ``log_likelihood``, ``clic``,
        ``effective_parameters``, ``n`` and ``status``, which is ``degenerate`` if the covariates
        are collinear.
    """
    require_observations(obj)
    require_likelihood(method)
    options = check_options(method, None if xi == "common" else xi, xi_bounds, prior, min_size)
    smoothed = ["mu", "sigma"] if smooth is True else as_list(smooth or None)
    for parameter in smoothed:
        one_of("smooth", parameter, layout.PARAMETERS)
    dims = sample_dims(obj, dim)

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *layout.MATRIX, "parameter", "knot", "knot_axis")
        sites = find_sites(data, x, y)
        places, names = places_of(data, sites), [str(sites.x.name), str(sites.y.name)]
        formula, given = parse_formula(
            names if covariates is None and not smoothed else covariates, link, data
        )
        known = SiteCovariates.of(given, data, sites, places)
        labels: Labelled = known.labels
        plain, basis = formula.names, None
        if smoothed:
            basis = _knots(places.positions(), knots)
            formula = _with_splines(formula, smoothed, len(basis))
            labels = labels.coords.to_dataset().assign_coords(knots=(regression.KNOT_DIMS, basis))
        regression.require_free_shape(formula, options)
        design = regression.design_of(
            formula, plain + regression.spline_names(0 if basis is None else len(basis))
        )
        facts = fit_facts(data, dims, per_year, tail, Estimator.POOLED)
        rules = rule_variables(options, censor, data, dims)

        together = tuple(places.sizes)
        inputs = region_inputs(data, dims, together, rules | {"sign": facts["sign"]}, weights)
        inputs["features"] = known.features(plain, places)
        if basis is not None:
            inputs |= {
                k: Input(v.set_dims(places.sizes), together)
                for k, v in (("x", places.x), ("y", places.y))
            }
        model = (
            design,
            regression.label_order(design),
            basis,
            places.spherical,
            options.min_size,
            independent_groups(data, dims),
        )
        size = len(design.owner)
        outputs = {
            "coefficients": Output(float, {"parameter": size}),
            "covariance": Output(float, dict.fromkeys(layout.MATRIX, size)),
            **{name: Output() for name in ("log_likelihood", "clic", "effective_parameters")},
            "n": Output(np.int64),
            "status": Output(np.int8),
        }
        found = map_cells(
            functools.partial(_fit_region, *model),
            inputs,
            outputs,
            name="fit_spatial_gev",
            batch=1,
            progress=progress,
        )
        extras = {
            "coefficients": described(found.pop("coefficients"), "coefficients", None),
            "clic": described(found.pop("clic"), "composite likelihood information criterion", "1"),
            "effective_parameters": described(
                found.pop("effective_parameters"), "effective number of parameters", "1"
            ),
        }
        fit = finished_fit(
            found | facts | rules,
            data,
            dims,
            method,
            True,
            weights,
            labels,
            extras,
            formula,
            known.settings,
        )
        return prediction.with_parameters(fit, data, dims, labels)

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(fit, "Check for collinear covariates, or use fewer; censor= handles ties.")
    return fit


def _knots(position: Array, knots: int | None) -> Array:
    position = position[np.isfinite(position).all(axis=1)]
    count = (
        min(len(position) // 2, _MOST_KNOTS) if knots is None else whole_number("knots", knots, 3)
    )
    if count < 3 or len(chosen := spread_out(position, count)) < 3:
        raise ValueError(f"smooth= needs 3 knots or more, which {len(position)} sites do not give.")
    return position[chosen]


def _with_splines(formula: Formula, smoothed: list[str], count: int) -> Formula:
    splines = regression.spline_names(count)
    return formula._replace(
        terms={k: own + splines * (k in smoothed) for k, own in formula.terms.items()}
    )


def _fit_region(
    design: Design,
    order: Array,
    knots: Array | None,
    spherical: bool,
    min_size: int,
    years: Array,
    **region: Array,
) -> list[Array]:
    cells = layout.sites_of(region)
    rules, features = layout.rules_from(cells), cells["features"]
    if knots is not None:
        features = np.hstack(
            [features, spline_basis(positions(cells["x"], cells["y"], spherical), knots)]
        )
    records = Records.of(*layout.samples_from(cells), rules.censor)
    splines = 0 if knots is None else len(knots)
    found = fit_surface(
        records, features, splines, design, rules.take(np.arange(1)), min_size, years
    )
    flip = regression.mirror(design, cells["sign"][:1])[0]
    covariance = (found.covariance * np.outer(flip, flip))[np.ix_(order, order)]
    return [
        np.asarray(part)[None]
        for part in ((found.coefficients * flip)[order], covariance, *found[2:])
    ]
