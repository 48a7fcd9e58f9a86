"""The F-madogram and the concurrence probability of block extremes."""

import functools
from typing import Any, Literal

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import require_unset
from xr_extremes.core.labels import described
from xr_extremes.core.observations import each_variable
from xr_extremes.core.space.places import Targets
from xr_extremes.dependence.pair_options import FOR_MODELS, BinsLike, PairOptions, PairSelection
from xr_extremes.dependence.sample import Margins, SampleOptions, sample_options
from xr_extremes.kernels import dependence
from xr_extremes.kernels.madogram import madogram_of_pairs
from xr_extremes.processes.kinds import is_process
from xr_extremes.processes.measures import measure
from xr_extremes.results.levels import Numbers


def madogram(
    obj: Labelled,
    *,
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
) -> xr.Dataset:
    """Measure how strongly the block maxima of pairs of sites depend on each other.

    The F-madogram is ``nu = mean |F1 - F2| / 2``, where F is a maximum's probability in its own
    site's distribution. It gives the extremal coefficient, ``theta = (1 + 2 nu)/(1 - 2 nu)``, which
    runs from 1 for full dependence to 2 for none. The estimate is not clipped to that range.

    Parameters
    ----------
    obj
        Block maxima or minima at stations or on a grid.
    bins
        Average nu by distance: a number of bins, or their edges in km. Without it each pair is
        listed.
    directions
        Split the bins into this many directions, to show anisotropy.
    max_distance
        Leave out pairs farther apart, in km.
    reference
        One site, for a map of its pairs: a station's label, or a position such as
        ``{"lon": 8, "lat": 47}``, which picks the nearest. Not with `bins`.
    margins
        Where F comes from: None for rank/(n + 1) over each site's own years, a fit, or
        ``"frechet"`` for data on the unit Frechet scale.
    tail
        ``"lower"`` to rank minima.
    min_size
        Pairs that share fewer years are NaN, as are those of a constant site, and stay out of bins.
    dim
        The sample dimension, if it is not found automatically, or a list of them to pool.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        ``madogram``, ``extremal_coefficient`` and ``n``, the shared years or a bin's pairs. A list
        runs along ``pair`` in the order of scipy's pdist, with ``site_1``, ``site_2`` and
        ``distance``.

    See Also
    --------
    extremal_coefficient : The same coefficient for many sites at once, or of a model.
    extremogram : Dependence in raw series.
    fit_maxstable : A model of this dependence.

    References
    ----------
    Cooley, D., Naveau, P. and Poncet, P. (2006). Variograms for spatial max-stable random fields.
    In Dependence in Probability and Statistics, Lecture Notes in Statistics, 187, 373-390.
    Springer.

    Examples
    --------
    Synthetic gauges within 25 km share storms, and those over 100 km apart hardly do:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations").extremes.block_maxima()
    >>> pairs = maxima.extremes.madogram(bins=[0, 25, 100, 400])
    >>> pairs.extremal_coefficient.values.round(2).tolist()
    [1.15, 1.6, 1.94]
    """
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    options = PairOptions(bins, directions, max_distance, reference)
    return each_variable(obj, sample.dims, functools.partial(_madogram, sample, options))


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
    """Find the probability that one event gives two sites their block maxima.

    For max-stable data it equals Kendall's tau. The estimate is tau-a, floored at 0; a bin's is
    floored after averaging, so that independence gives 0. A process model gives its own
    probability, also for more than two sites.

    Parameters
    ----------
    obj
        Block maxima or minima at many sites, or a process model as from :func:`fit_maxstable`.
    at
        For a model, the sites: any xarray object, or a dict, with coordinates. By default they are
        the fitted ones. Without `reference` or `distance`, the result is of all of them together.
    distance
        For a model, the distances in km at which to give it for a pair of sites. If the model is
        anisotropic, they are along its long axis.
    seed
        For a model, the seed by which a large set of sites is simulated.
    bins, directions, max_distance
        For data, which pairs to take and how to average them by distance, as in :func:`madogram`.
    reference
        One site, for a map of its pairs: a station's label, or a position such as
        ``{"lon": 8, "lat": 47}``.
    margins, tail, min_size, dim, x, y
        For data, as in :func:`madogram`.

    Returns
    -------
    Dataset or DataArray
        For data, ``concurrence`` and ``n``. The map of a grid, stacked or not, also has ``area``,
        its integral in km2: the expected area that gets its maximum from the same event as the
        reference. Noise adds to it, so limit it with `max_distance`. For a model, a DataArray.

    See Also
    --------
    madogram : The extremal coefficient of pairs.
    block_details : The date of each maximum.

    References
    ----------
    Dombry, C., Ribatet, M. and Stoev, S. (2018). Probabilities of concurrent extremes. Journal of
    the American Statistical Association, 113, 1565-1582.

    Examples
    --------
    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations").extremes.block_maxima()
    >>> maxima.extremes.concurrence(bins=[0, 25, 100, 400]).concurrence.values.round(1).tolist()
    [0.8, 0.3, 0.0]
    >>> model = xr_extremes.maxstable_model("brown-resnick", range=30, smoothness=1)
    >>> model.extremes.concurrence(distance=[10, 100]).values.round(2).tolist()
    [0.61, 0.15]
    """
    if is_process(obj):
        return measure("concurrence", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(FOR_MODELS, at=at, distance=distance)
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    options = PairOptions(bins, directions, max_distance, reference)
    return each_variable(obj, sample.dims, functools.partial(_concurrence, sample, options))


def _madogram(sample: SampleOptions, options: PairOptions, data: xr.DataArray) -> xr.Dataset:
    pairs = PairSelection(data, sample, options)
    statistic = functools.partial(madogram_of_pairs, sample.min_size)
    nu = pairs.run(statistic, sample.probabilities(data), "madogram")
    theta = (1 + 2 * nu.value) / (1 - 2 * nu.value)
    variables = {
        "madogram": described(nu.value, "F-madogram", "1"),
        "extremal_coefficient": described(theta, "extremal coefficient", "1"),
    }
    return pairs.result(nu, variables, "blocks")


def _concurrence(sample: SampleOptions, options: PairOptions, data: xr.DataArray) -> xr.Dataset:
    pairs = PairSelection(data, sample, options)
    statistic = functools.partial(dependence.kendall, sample.min_size)
    tau = pairs.run(statistic, sample.probabilities(data), "concurrence")
    variables = {"concurrence": described(tau.value.clip(min=0), "concurrence probability", "1")}
    if (area := pairs.area_under(variables["concurrence"])) is not None:
        variables["area"] = described(area, "area of the concurrence cell", "km2")
    return pairs.result(tau, variables, "blocks")
