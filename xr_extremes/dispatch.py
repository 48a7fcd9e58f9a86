"""Methods that several families of results share. Each hands over by what it is given."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import listed, require_unset, whole_number
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import MODEL_ATTR
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.dependence.pair_options import BinsLike
from xr_extremes.dependence.pairwise import concurrence_of_maxima, extremogram_of_series
from xr_extremes.dependence.probabilities import Margins
from xr_extremes.dependence.sets import cluster_maxima, coefficient_of_maxima
from xr_extremes.fits.reading import each_fit
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.margins.regression import FORMULA_ATTR, SITES_ATTR
from xr_extremes.pooling.embedding import cluster_embedding, predict_embedding
from xr_extremes.pooling.latent import LATENT_ATTR
from xr_extremes.pooling.latent_predict import predict_latent
from xr_extremes.processes.joint_margins import margins_of
from xr_extremes.processes.measures import measure
from xr_extremes.processes.model import is_process
from xr_extremes.processes.warped import predict_warped
from xr_extremes.results.levels import Numbers

_OF_MODELS = "a model, as from fit_maxstable. For pairs of observed sites see madogram"


def predict(fit: xr.Dataset, at: Targets) -> xr.Dataset:
    """A fit at new sites or covariate values.

    Parameters
    ----------
    at
        Any xarray object, or a dict, with the coordinates and covariates that the fit needs. Its
        sites may be in another CRS. A list in a dict adds a dimension: ``{"gmst": [0, 1.2]}``.

    Returns
    -------
    Dataset
        For a fit with covariates or surfaces, or the joint margins of a process, a plain fit with
        its covariance. For `embed` and `fit_warped`, ``coordinates``. For `fit_latent_gev`,
        posterior draws, which are lazy if they are many.
    """
    targets = as_labelled(at)

    def at_targets(own: xr.Dataset, _: Hashable) -> xr.Dataset:
        if "hidden_weights" in own:
            return predict_embedding(own, targets)
        if LATENT_ATTR in own.attrs:
            return predict_latent(own, targets)
        if "kriging_weights" in own:
            return predict_warped(own, targets)
        own = margins_of(own) if is_process(own) else own
        if own.attrs.get("extremes_predicted"):
            raise ValueError(
                "This is a prediction already. Predict from the fit that it came from."
            )
        if FORMULA_ATTR not in own.attrs:
            raise ValueError(
                "This fit has no covariates, surface or network to predict from. For other sites "
                "use fit_weighted_gev(at=...) or fit_spatial_gev."
            )
        names = Formula.from_json(own.attrs[FORMULA_ATTR]).names
        if (
            isinstance(at, dict)
            and own.attrs[SITES_ATTR] == "{}"
            and (unused := [key for key in at if key not in names])
        ):
            raise ValueError(
                f"The fit does not change with {listed(unused)}, only {listed(names)}. For other "
                f"sites fit with at=."
            )
        return predict_parameters(own, targets)

    return each_fit(fit, at_targets, ["gev", "gpd", "embedding", "maxstable"])


def cluster(
    obj: Labelled,
    n: int,
    *,
    seed: int = 0,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """Group sites: block maxima by k-medoids on their F-madogram, an embedding by k-means.

    The first finds sites that see the same events (5,000 at most), and the second sites that have
    the same distribution. The options not listed here are for maxima, as in `madogram`; a pair that
    shares too few years counts as independent.

    Parameters
    ----------
    n
        The number of clusters.
    seed
        Of the starts of k-means.

    Returns
    -------
    DataArray
        Each site's cluster from 0 up, or -1 for a site with too little data. For maxima it has the
        coordinates ``medoid`` and ``silhouette``, which is near 1 where a site fits its cluster
        well.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    if isinstance(obj, xr.Dataset) and MODEL_ATTR in obj.attrs:
        return each_fit(obj, lambda own, _: cluster_embedding(own, n, seed), ["embedding"])
    return cluster_maxima(obj, n, margins, tail, min_size, dim, x, y)


def concurrence(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    seed: int = 0,
    bins: BinsLike = None,
    directions: int | None = None,
    max_distance: float | None = None,
    reference: Any = None,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """The probability that one event gives two sites their block maxima.

    For max-stable data it is Kendall's tau. The estimate is tau-a, floored at 0; a bin's is floored
    after averaging, so that independence gives 0. The options are those of `madogram`.

    Of a process model it is a DataArray: along `distance` (km, on the long axis); as a map from
    a `reference` over the sites `at`; or with neither, of those sites together. Without `at` they
    are the fitted ones. `seed` is for large sets, which are simulated.

    Returns
    -------
    Dataset
        ``concurrence`` and ``n``. The map of a grid also has ``area``, its integral in km2: the
        expected size of the reference's concurrence cell. Noise adds to it, so limit it with
        `max_distance`.
    """
    if is_process(obj):
        return measure("concurrence", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(_OF_MODELS, at=at, distance=distance)
    return concurrence_of_maxima(
        obj, bins, directions, max_distance, reference, margins, tail, min_size, dim, x, y
    )


def extremal_coefficient(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    seed: int = 0,
    reference: Any = None,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """How many independent sites the block maxima of all the object's sites are worth.

    theta = m/(1 - m), where m is the mean over years of the largest F. It uses the years that all
    sites have, less the sites with no data. The options are those of `madogram`.

    Of a process model it is a DataArray: along `distance` (km, on the long axis); as a map from
    a `reference` over the sites `at`; or with neither, of those sites together. Without `at` they
    are the fitted ones. `seed` is for large sets, which are simulated.

    Returns
    -------
    DataArray
        With the coordinates ``n``, those years, and ``status``. The estimate cannot pass n and is
        too low from about n/3 on, where the status is ``at_bound``. For a Dataset they are
        variables.
    """
    if is_process(obj):
        return measure("extremal_coefficient", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(_OF_MODELS, at=at, distance=distance, reference=reference)
    return coefficient_of_maxima(obj, margins, tail, min_size, dim, x, y)


def extremogram(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    quantile: float = 0.98,
    lags: int | Sequence[int] | None = None,
    bins: BinsLike = None,
    directions: int | None = None,
    max_distance: float | None = None,
    reference: Any = None,
    season: SeasonLike = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """The chance that site 2 is over its quantile when site 1 is over its own, in raw series.

    In a map, site 1 is the reference; in bins, each site of a pair is in turn. The options not
    listed here are those of `madogram`.

    Of a process model it is the limit for high quantiles, 2 - theta, as a DataArray: along
    `distance`, or as a map from a `reference` over the sites `at`.

    Parameters
    ----------
    quantile
        Of each site's own values. With ``tail="lower"`` give a low one, such as 0.02.
    lags
        Time steps, or a count for 1 up to it: the chance of another exceedance that much later at
        the same site, along ``lag``. Steps that are missing or absent do not count.
    season
        Use only this part of the year, as for `block_maxima`.

    Returns
    -------
    Dataset
        ``extremogram`` and ``n``: the shared steps, a bin's pairs, or a lag's exceedances.
    """
    if is_process(obj):
        return measure("extremogram", obj, at, distance, reference, 0)  # type: ignore[arg-type]
    require_unset(_OF_MODELS, at=at, distance=distance)
    return extremogram_of_series(
        obj,
        quantile,
        lags,
        bins,
        directions,
        max_distance,
        reference,
        season,
        tail,
        min_size,
        dim,
        x,
        y,
    )
