"""The latent GEV model: Gaussian processes for the parameters, fitted by MCMC."""

import dataclasses
import functools
import json
import math
from collections.abc import Hashable
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, whole_number
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_slices, spread_over
from xr_extremes.core.covariates import Covariates, Formula, SiteNames
from xr_extremes.core.labels import Label, Labels, Quantity, Variables, build, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit, fit_variables
from xr_extremes.fits.kind import matrix_coords
from xr_extremes.fits.posterior import DRAWS
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.latent.fit import Prepared, prepare, screen
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.estimates import site_status
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import BlockSample, site_rows
from xr_extremes.pooling.latent_predict import FieldModel, predict_latent
from xr_extremes.pooling.mixing import diagnostics, warn_of_poor_mixing
from xr_extremes.pooling.posterior import Posterior
from xr_extremes.pooling.surfaces import SiteCovariates

MOST_SITES = 1000
_LABELS = {
    "coefficients": Label("coefficients of the fields' means", None, core=("parameter",)),
    "range": Label("range of the field's exponential correlation", "km", core=("field",)),
    "variance": Label("variance of mu, log sigma or xi around its mean", None, core=("field",)),
    "scale_slope": Label("change in log sigma for a standard deviation of mu around its mean"),
    "rhat": Label("rank-normalised split R-hat"),
    "ess": Label("bulk effective sample size"),
    "hyper_rhat": Label("largest R-hat of the field's coefficients, range and variance"),
    "hyper_ess": Label("least effective size of the field's coefficients, range and variance"),
}


class LatentFit(Posterior):
    labels: ClassVar[Labels] = {**Posterior.labels, **_LABELS}
    options = (*Posterior.options, "scale_slope")

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.recorded("latent") is not None

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        recorded = self.settings.table("latent")
        formula = Formula(**json.loads(recorded["formula"]))
        model = FieldModel(formula, SiteNames(**recorded["sites"]), recorded["seed"])
        variables, coords = predict_latent(self.settled(fit, "predict"), model, as_labelled(at))
        variables = fit_variables(variables, GEV, self.labels, fit.quantity)
        return build(variables, coords, attrs=self.settings.changed(latent=None, predicted=True))


class _Run(NamedTuple):
    warmup: int
    draws: int
    thin: int
    seed: int
    chains: int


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
    """Fit a Bayesian GEV whose parameters vary in space as Gaussian processes.

    Location, log-scale and shape have linear means and exponential correlations, and the log-scale
    also follows the location's departure from its mean. The posterior is sampled by MCMC, with a
    likelihood that is adjusted for storms that sites share. The storms themselves are not modelled,
    so a risk over an area comes out too small.

    Parameters
    ----------
    obj
        Block maxima or minima at 1,000 sites at most.
    covariates
        Properties of the sites in which the means of location and log-scale are linear, or a dict
        of them by parameter. By default the means are constant.
    draws
        The draws kept from each chain.
    chains
        The number of chains. On lazy data each is a task.
    seed
        The seed of the chains.
    warmup
        The sweeps dropped at the start of each chain.
    thin
        The sweeps for each draw that is kept.
    censor, tail, per_year
        As in :func:`fit_gev`.
    min_size
        The fewest values at all sites together. A site takes part with any number.
    dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        Along ``chain`` and ``draw``: ``mu``, ``sigma`` and ``xi`` at the sites with data, the
        means' ``coefficients``, each ``field``'s ``range`` and ``variance``, and ``scale_slope``,
        by which log sigma follows mu. The range and variance of sigma are of what that slope
        leaves.

        ``rhat`` and ``ess``, the effective sample size, are of each field and site; ``hyper_rhat``
        and ``hyper_ess`` are of the other parameters. ``status`` is ``poor_mixing`` (6) if any
        R-hat is over 1.05 or any effective size under 100.

    See Also
    --------
    predict : Posterior draws at other places.
    return_level_interval : Credible intervals from the draws.
    fit_spatial_gev : Surfaces by likelihood, without sampling.
    fit_maxstable : A model of the storms, for a risk over an area.

    References
    ----------
    Cooley, D., Nychka, D. and Naveau, P. (2007). Bayesian spatial modeling of extreme precipitation
    return levels. Journal of the American Statistical Association, 102, 824-840.

    Davison, A. C., Padoan, S. A. and Ribatet, M. (2012). Statistical modeling of spatial extremes.
    Statistical Science, 27, 161-186.

    Ribatet, M., Cooley, D. and Davison, A. C. (2012). Bayesian inference from composite
    likelihoods, with an application to spatial extremes. Statistica Sinica, 22, 813-845.

    Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021).
    Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of
    MCMC. Bayesian Analysis, 16, 667-718.

    Examples
    --------
    The posterior of the 100-year level at a synthetic gauge holds the true level:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=10, years=30)
    >>> fit = rain.extremes.block_maxima().extremes.fit_latent_gev(draws=400, chains=2)
    >>> levels = fit.extremes.return_level(100).sel(station="S000")
    >>> truth = xr_extremes.tutorial.true_model(rain).extremes.return_level(100).sel(station="S000")
    >>> bool(levels.quantile(0.025) < truth < levels.quantile(0.975))
    True
    """
    options = options_in(locals(), FitOptions).checked()
    least = _Run(warmup=0, draws=8, thin=1, seed=0, chains=1)
    most = _Run(warmup=10**7, draws=10**6, thin=10**5, seed=2**128, chains=1000)
    run = _Run(*map(whole_number, _Run._fields, options_in(locals(), _Run), least, most))
    fit = each_sample(obj, dim, _fit_variable, options, run)
    remedy = "Check for constant sites, fill values and collinear covariates; censor= handles ties."
    fit = concluded(fit, remedy)
    warn_of_poor_mixing(fit)
    return fit


def _fit_variable(
    data: xr.DataArray, dims: tuple[Hashable, ...], options: FitOptions, run: _Run
) -> xr.Dataset:
    require_free(data, *DRAWS, "field", "parameter")
    sample = BlockSample(data, dims, options, pooled=True)
    sites = SiteCovariates(sample, lambda _: None)
    formula = sites.formula
    sizes = sites.places.sizes
    sample.for_all_sites(sizes)
    _require_sites(math.prod(sizes.values()), formula)
    status = {"status": Input(site_status(data.variable, dims, sample.settings))}
    prepared = map_slices(
        functools.partial(_prepare, formula, sites.places.positions(), options.min_size),
        spread_over(sizes, sample.inputs() | status | sites.features),
        {"model": Output(object), "status": Output(np.int8, sizes)},
        name="latent_approximation",
    )
    draws = _draws(prepared["model"], run, formula, sizes, options.progress)
    results = draws | diagnostics(draws, prepared["status"], formula, sizes)
    results["doubts"] = sample.screened()["doubts"]
    results["n"] = data.variable.count(dims).astype(np.int32)
    order = (*DRAWS, ..., *data.dims)
    results = {
        name: each.transpose(*order, missing_dims="ignore") for name, each in results.items()
    }
    usual = {name: each for name, each in results.items() if name not in _LABELS}
    variables = fit_variables(
        usual | sample.settings | results, GEV, LatentFit.labels, Quantity.of(data)
    )
    model = {
        "formula": json.dumps(formula.as_table()),
        "sites": sites.names.as_table(),
        "seed": run.seed,
    }
    coords = {
        "chain": np.arange(run.chains),
        "draw": np.arange(run.draws),
        "field": list(GEV.parameters),
    }
    coords |= matrix_coords(formula.all_labels, "coefficient", ["parameter"])
    return build(variables, sites.coords, coords, attrs=sample.attrs(method="mcmc", latent=model))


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
class _SliceModel:
    """No tuple, so that numpy holds it as one object."""

    prepared: Prepared | None
    sign: int


def _prepare(formula: Formula, position: Array, min_size: int, **region: Array) -> dict[str, Any]:
    cells = site_rows(region)
    placed = np.isfinite(np.hstack([position, cells["features"]])).all(axis=1)
    status = np.where(placed, cells["status"], Status.NO_DATA)
    columns = ([formula.names.index(name) for name in terms] for terms in formula.terms.values())
    features = [cells["features"][:, wanted] for wanted in columns]
    values = upper_samples(cells)[0]
    censor = rules_in(cells).censor
    status = np.where(status == Status.OK, screen(values, censor), status)
    prepared = prepare(values, censor, position, features, status == Status.OK, min_size)
    if isinstance(prepared, Status):
        status = np.where(status == Status.OK, prepared, status)
    model = _SliceModel(None if isinstance(prepared, Status) else prepared, int(cells["sign"][0]))
    return {"model": model, "status": status.reshape(region["sign"].shape)}


def _draws(
    model: xr.Variable, run: _Run, formula: Formula, sizes: dict[Any, int], progress: bool
) -> Variables:
    chain = xr.Variable("chain", np.arange(run.chains))
    inputs = {"chain": chain if model.chunks is None else chain.chunk(1), "model": model}
    along = {"draw": run.draws}
    outputs = dict.fromkeys(GEV.parameters, Output(float, along | sizes))
    outputs["coefficients"] = Output(float, along | {"parameter": len(formula.all_labels)})
    outputs |= dict.fromkeys(("range", "variance"), Output(float, along | {"field": 3}))
    outputs["scale_slope"] = Output(float, along)
    function = functools.partial(_run_chain, run, formula, tuple(sizes.values()))
    return map_slices(function, as_inputs(inputs), outputs, name="latent_chain", progress=progress)


def _run_chain(
    run: _Run, formula: Formula, shape: tuple[int, ...], chain: int, model: _SliceModel
) -> dict[str, Array]:
    fields = np.full((run.draws, 3, math.prod(shape)), np.nan)
    coefficients = np.full((run.draws, len(formula.all_labels)), np.nan)
    ranges = variances = np.full((run.draws, 3), np.nan)
    slope = np.full(run.draws, np.nan)
    if model.prepared is not None:
        rng = np.random.default_rng([run.seed, 0, int(chain)])
        drawn = model.prepared.draw(run.warmup, run.draws, run.thin, rng)
        fields[..., model.prepared.sites], coefficients, ranges, variances, slope = drawn
        fields[:, 0] *= model.sign
        coefficients[:, : len(formula.labels("mu"))] *= model.sign
    parameters = {name: fields[:, k].reshape(-1, *shape) for k, name in enumerate(GEV.parameters)}
    parameters["scale_slope"] = slope * model.sign
    return parameters | {"coefficients": coefficients, "range": ranges, "variance": variances}
