"""The latent GEV model: Gaussian processes for the parameters, fitted by MCMC."""

import dataclasses
import functools
import json
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Covariates, Formula, parse_formula
from xr_extremes.core.labels import build, described, flagged, require_free, subject_of
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.places import places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.posterior import DRAWS, MCMC
from xr_extremes.fits.reading import fit_attrs, warn_of_failures
from xr_extremes.kernels.latent.fit import Prepared, prepare, screen
from xr_extremes.kernels.types import Array, ChainStatus, Estimator, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins import regression
from xr_extremes.margins.gev import fit_facts, region_inputs
from xr_extremes.margins.options import check_options, rule_variables
from xr_extremes.pooling.mixing import diagnostics, warn_of_poor_mixing
from xr_extremes.pooling.surfaces import SiteCovariates

LATENT_ATTR = "extremes_latent"
MOST_SITES = 1000
_DESCRIBED = {
    "coefficients": ("coefficients of the fields' means", None),
    "range": ("range of the field's exponential correlation", "km"),
    "variance": ("variance of mu, log sigma or xi around its mean", None),
    "rhat": ("rank-normalised split R-hat", "1"),
    "ess": ("bulk effective sample size", "1"),
    "hyper_rhat": ("largest R-hat of the field's coefficients, range and variance", "1"),
    "hyper_ess": ("least effective size of the field's coefficients, range and variance", "1"),
}


class _Run(NamedTuple):
    warmup: int
    draws: int
    thin: int
    seed: int


def fit_latent_gev(
    obj: Labelled,
    *,
    covariates: Covariates = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    warmup: int = 300,
    thin: int = 1,
    censor: float | Labelled | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Draw from the posterior of a GEV whose parameters are Gaussian processes.

    Location, log-scale and shape are independent, with linear means and exponential correlations
    (Davison, Padoan and Ribatet, 2012). Given them, sites are taken as independent. Storms that
    sites share therefore make intervals too narrow, and any risk over an area too small. It takes
    1,000 sites at most. The options not listed here are those of `fit_gev`.

    Parameters
    ----------
    covariates
        Properties of the sites in which the means of location and log-scale are linear, or a dict
        of them by parameter. By default the means are constant.
    draws, chains, seed
        The draws kept from each chain. On lazy data each chain is a task.
    warmup, thin
        The sweeps dropped at the start, and the sweeps for each draw kept.
    min_size
        The fewest values at all sites together. A site takes part with any number.

    Returns
    -------
    Dataset
        Along ``chain`` and ``draw``: ``mu``, ``sigma`` and ``xi`` at the sites with data, the
        means' ``coefficients``, and each ``field``'s ``range`` and ``variance``. ``rhat`` and
        ``ess`` are of each field and site, ``hyper_rhat`` and ``hyper_ess`` of the rest. ``status``
        is ``poor_mixing`` (6) if any R-hat is over 1.05 or any effective size under 100.
    """
    require_observations(obj)
    options, dims = check_options("mle", None, None, None, min_size), sample_dims(obj, dim)
    run = _Run(
        whole_number("warmup", warmup, 0),
        whole_number("draws", draws, 8),
        whole_number("thin", thin, 1),
        whole_number("seed", seed, 0),
    )
    numbers = np.arange(whole_number("chains", chains, 1))

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *DRAWS, "field", "parameter")
        sites = find_sites(data, x, y)
        places = places_of(data, sites)
        position, sizes = places.positions(), places.sizes
        formula, given = parse_formula(covariates, None, data)
        _require_sites(len(position), formula)
        known = SiteCovariates.of(given, data, sites, places)
        facts = fit_facts(data, dims, per_year, tail, Estimator.POOLED)
        rules = rule_variables(options, censor, data, dims) | {"sign": facts["sign"]}
        own = {"status": regression.own_status(data.variable, dims, rules)}
        inputs = region_inputs(data, dims, tuple(sizes), rules | own, None)
        inputs["features"] = known.features(formula.names, places)
        ready = map_cells(
            functools.partial(_prepare, formula, position, options.min_size),
            inputs,
            {"model": Output(object), "status": Output(np.int8, sizes)},
            name="latent_approximation",
            batch=1,
        )
        found = _draws(ready["model"], run, numbers, formula, sizes, progress)
        found |= diagnostics(found, ready["status"], formula, sizes)
        found["n"] = data.variable.count(dims).astype(np.int32)
        found = {
            k: v.transpose(*DRAWS, ..., *data.dims, missing_dims="ignore") for k, v in found.items()
        }
        variables = labelled(found | facts | rules, subject_of(data), data.attrs.get("units"))
        settings = {"formula": formula.to_json(), "sites": known.settings, "seed": run.seed}
        attrs = fit_attrs("gev", method=MCMC, dims=json.dumps(list(map(str, dims))), pooled=1)
        coords = {
            "chain": numbers,
            "draw": np.arange(run.draws),
            "field": list(layout.PARAMETERS),
            "parameter": ("parameter", formula.all_labels, {"long_name": "coefficient"}),
        }
        return build(
            variables, known.labels, coords, attrs=attrs | {LATENT_ATTR: json.dumps(settings)}
        )

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(
        fit, "Check for constant sites, fill values and collinear covariates; censor= handles ties."
    )
    warn_of_poor_mixing(fit)
    return fit


def labelled(
    found: dict[str, xr.Variable], subject: str, units: str | None
) -> dict[str, xr.Variable]:
    variables = layout.label(
        {k: v for k, v in found.items() if k not in _DESCRIBED}, subject, units
    )
    variables["status"] = flagged(found["status"], "status of the fit", ChainStatus)
    return variables | {
        k: described(v, *_DESCRIBED[k]) for k, v in found.items() if k in _DESCRIBED
    }


def _require_sites(count: int, formula: Formula) -> None:
    if count > MOST_SITES:
        raise ValueError(
            f"fit_latent_gev takes {MOST_SITES} sites at most, not {count}. Fit a selection and "
            f"predict the rest, or use fit_weighted_gev."
        )
    if count < (least := max(map(len, formula.terms.values())) + 3):
        raise ValueError(
            f"fit_latent_gev needs {least} sites or more for this model, not {count}. For one "
            f"site use fit_gev."
        )


@dataclasses.dataclass
class _Slice:
    """No tuple, so that numpy holds it as one object."""

    prepared: Prepared | None
    sign: int


def _prepare(formula: Formula, position: Array, min_size: int, **region: Array) -> list[Array]:
    cells = layout.sites_of(region)
    placed = np.isfinite(np.hstack([position, cells["features"]])).all(axis=1)
    status = np.where(placed, cells["status"], Status.NO_DATA)
    features = [
        cells["features"][:, [formula.names.index(name) for name in own]]
        for own in formula.terms.values()
    ]
    values, censor = layout.samples_from(cells)[0], layout.rules_from(cells).censor
    status = np.where(status == Status.OK, screen(values, censor), status)
    found = prepare(values, censor, position, features, status == Status.OK, min_size)
    if isinstance(found, Status):
        status = np.where(status == Status.OK, found, status)
    model = _Slice(None if isinstance(found, Status) else found, int(cells["sign"][0]))
    return [np.full(1, model, object), status.reshape(region["sign"].shape)]


def _draws(
    model: xr.Variable,
    run: _Run,
    numbers: Array,
    formula: Formula,
    sizes: dict[Any, int],
    progress: bool,
) -> dict[str, xr.Variable]:
    chain, along = xr.Variable("chain", numbers), {"draw": run.draws}
    outputs = dict.fromkeys(layout.PARAMETERS, Output(float, along | sizes))
    outputs["coefficients"] = Output(float, along | {"parameter": len(formula.all_labels)})
    outputs |= dict.fromkeys(("range", "variance"), Output(float, along | {"field": 3}))
    return map_cells(
        functools.partial(_run_chain, run, formula, tuple(sizes.values())),
        {"chain": Input(chain if model.chunks is None else chain.chunk(1)), "model": Input(model)},
        outputs,
        name="latent_chain",
        batch=1,
        progress=progress,
    )


def _run_chain(
    run: _Run, formula: Formula, shape: tuple[int, ...], chain: Array, model: Array
) -> list[Array]:
    prepared, sign = model[0].prepared, model[0].sign
    fields = np.full((run.draws, 3, int(np.prod(shape))), np.nan)
    rest = [np.full((run.draws, size), np.nan) for size in (len(formula.all_labels), 3, 3)]
    if prepared is not None:
        rng = np.random.default_rng([run.seed, 0, int(chain[0])])
        fields[..., prepared.sites], *rest = prepared.draw(run.warmup, run.draws, run.thin, rng)
        fields[:, 0] *= sign
        rest[0][:, : len(formula.labels("mu"))] *= sign
    return [part[None] for part in (*(fields[:, k].reshape(-1, *shape) for k in range(3)), *rest)]
