"""One statement from the attributions of several data sets and climate models."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from pandas.api.types import is_numeric_dtype

from xr_extremes.core.checks import listed, warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import Variables, build, described, with_coords_of
from xr_extremes.core.observations import aligned
from xr_extremes.core.units import conversion, stated_units
from xr_extremes.kernels.synthesis import synthesis
from xr_extremes.kernels.types import Array
from xr_extremes.results.attribution import MEASURES

Results: TypeAlias = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]
SOURCE = "source"
SUMMARIES = ("observations", "models", "weighted", "unweighted")
ENDINGS = ("", "_lower", "_upper")
_USUAL_DIMS = (SOURCE, "model", "dataset")
_EXTRAS = {
    "observation_spread": "standard deviation between the data sets",
    "model_spread": "standard deviation between the models, beyond chance",
    "chi_square": "chi-square of the models for each degree of freedom",
    "replaced": "whether an infinite value was replaced",
}


def synthesize(observations: Results, models: Results, *, dim: str | None = None) -> xr.Dataset:
    """Combine the attributions of observations and of climate models.

    Ratios and per cents are averaged in logs, and each side of an interval keeps its own width.
    Data sets share their weather, so their limits are averaged and widened by their scatter. Models
    are weighted by their errors, and get an added spread if they disagree by more than chance. The
    two groups are then averaged by the inverse squares of their widths, and with equal weights.

    An infinite or zero ratio becomes the farthest finite value of any source on that side. An
    infinite or zero limit is put three times as far from the estimate as the other limit, on the
    scale that is averaged. A source with a NaN is left out.

    Parameters
    ----------
    observations, models
        Results of :func:`attribute` that have limits: a Dataset, with or without a dimension of
        sources, a list of them, or a dict by name.
    dim
        The dimension of the sources. By default it is ``source``, ``model`` or ``dataset``, or else
        the only one that the other group lacks, unless numbers label it. Any others broadcast.

    Returns
    -------
    Dataset
        ``probability_ratio``, ``intensity_change`` and ``intensity_change_percent`` with their
        limits, along ``source``: each input, then ``"observations"``, ``"models"``, ``"weighted"``
        and ``"unweighted"``. The coordinate ``role`` tells them apart. Each of the three also has
        an ``_observation_spread`` and a ``_model_spread``, on the scale that is averaged, a
        ``_chi_square`` and ``_replaced``.

    See Also
    --------
    attribute : Make the result of each data set and model.
    fit_gev : Fit each of them first, with ``covariates=`` and ``change=``.

    References
    ----------
    Otto, F. E. L., Barnes, C., Philip, S., Kew, S., van Oldenborgh, G. J. and Vautard, R. (2024).
    Formally combining different lines of evidence in extreme-event attribution. Advances in
    Statistical Climatology, Meteorology and Oceanography, 10, 159-171.

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> def ratio(*values):
    ...     names = [f"probability_ratio{end}" for end in ("", "_lower", "_upper")]
    ...     return xr.Dataset(dict(zip(names, values)))
    >>> result = xr_extremes.synthesize(ratio(8, 2, 32), [ratio(2, 1, 4), ratio(2, 1, 4)])
    >>> round(result.probability_ratio.sel(source="unweighted").item(), 2)
    4.0
    """
    stated = [_as_dict(observations, "observations"), _as_dict(models, "models")]
    groups = [
        _sources(stated[0], stated[1], dim, "observations"),
        _sources(stated[1], stated[0], dim, "model"),
    ]
    first, *others = everything = [*groups[0].values(), *groups[1].values()]
    labels = [*groups[0], *groups[1], *SUMMARIES]
    if len(set(labels)) < len(labels):
        raise ValueError(f"The sources need names of their own, and have {listed(labels)}.")
    everything = [first, *(aligned(each, first, "A source") for each in others)]
    levels = {each.attrs.get("confidence_level", 0.95) for each in everything}
    if len(levels) > 1:
        raise ValueError(f"The sources' limits have the levels {listed(levels)}; use one for all.")
    (level,) = levels
    variables: Variables = {}
    for name in _shared_measures(everything):
        variables |= _combined(name, everything, len(groups[0]), level)
    roles = ["observation"] * len(groups[0]) + ["model"] * len(groups[1]) + ["summary"] * 4
    coords = {SOURCE: labels, "role": (SOURCE, roles)}
    return build(variables, _shared_coords(everything), coords, attrs={"confidence_level": level})


def _as_dict(results: Any, argument: str) -> dict[Any, xr.Dataset]:
    """A lone Dataset has the name None."""
    named = dict(enumerate(results, 1)) if isinstance(results, list | tuple) else results
    named = {None: results} if isinstance(results, xr.Dataset) else named
    if not (
        isinstance(named, dict) and named and all(isinstance(e, xr.Dataset) for e in named.values())
    ):
        raise TypeError(f"{argument} must be a result of attribute, or a list or dict of them.")
    return named


def _sources(
    group: dict[Any, xr.Dataset], other: dict[Any, xr.Dataset], dim: str | None, word: str
) -> dict[str, xr.Dataset]:
    """Each source alone, under its label."""
    if (whole := group.get(None)) is not None:
        along = _source_dim(whole, {dim for each in other.values() for dim in each.dims}, dim)
        if along is None:
            return {"observed" if word == "observations" else word: whole}
        labels = whole.indexes.get(along, range(1, whole.sizes[along] + 1))
        group = {label: whole.isel({along: i}, drop=True) for i, label in enumerate(labels)}
        if len(group) < len(labels):
            raise ValueError(f"The sources along {along!r} need names of their own.")
    return {key if isinstance(key, str) else f"{word} {key}": each for key, each in group.items()}


def _source_dim(results: xr.Dataset, shared: set[Hashable], dim: str | None) -> Hashable | None:
    if dim is not None:
        if dim not in (*results.dims, *shared):
            raise ValueError(f"dim={dim!r} is a dimension of neither group.")
        return dim if dim in results.dims else None
    candidates: list[Hashable] = [name for name in results.dims if name in _USUAL_DIMS]
    if not candidates:
        candidates = [name for name in results.dims if name not in (*shared, "value", "period")]
        numeric = [
            name
            for name in candidates
            if name in results.indexes and is_numeric_dtype(results.indexes[name])
        ]
        if numeric:  # Such as the values of a covariate, which must not be averaged.
            raise ValueError(f"Cannot tell whether {listed(numeric)} lists sources; give dim=.")
    if len(candidates) > 1:
        raise ValueError(f"Cannot tell which of {listed(candidates)} lists sources; give dim=.")
    return candidates[0] if candidates else None


def _shared_measures(sources: list[xr.Dataset]) -> list[str]:
    """With the prefixes of a Dataset's variables."""
    names = [str(name) for name in sources[0].data_vars if str(name).endswith(tuple(MEASURES))]
    names = [key for key in names if all(key + end in s for s in sources for end in ENDINGS)]
    if not names:
        raise ValueError(
            "synthesize needs a probability_ratio or an intensity_change with its _lower and "
            "_upper in every source. Give attribute the fitted data=."
        )
    return names


def _shared_coords(sources: list[xr.Dataset]) -> xr.Dataset:
    """A scalar, such as the event's value, belongs to one source."""
    coords = functools.reduce(with_coords_of, (each.coords.to_dataset() for each in sources))
    scalars = [name for name in coords.coords if not coords[name].ndim]
    own = [
        name
        for name in scalars
        if not all(
            name in s.coords and s[name].variable.equals(coords[name].variable) for s in sources
        )
    ]
    return coords.drop_vars(own)


def _combined(name: str, sources: list[xr.Dataset], observed: int, level: float) -> Variables:
    measure = next(each for each in MEASURES if name.endswith(each))
    units = list(dict.fromkeys(filter(None, (stated_units(each[name]) for each in sources))))
    if any((conversion(each, units[0]) or (0,))[0] != 1 for each in units):
        raise ValueError(f"The sources have {name} in {listed(units)}; convert them to one unit.")
    columns = [each[name + end].variable for each in sources for end in ENDINGS]
    inputs = {f"column {i}": Input(column) for i, column in enumerate(columns)}
    outputs = dict.fromkeys(ENDINGS, Output(float, {SOURCE: len(sources) + len(SUMMARIES)}))
    outputs |= dict.fromkeys(_EXTRAS, Output()) | {"replaced": Output(bool)}
    score = round(NormalDist().inv_cdf((1 + level) / 2), 2)  # 1.96, as the studies have it.
    function = functools.partial(_of_cells, measure, observed, score)
    results = map_cells(function, inputs, outputs, name="synthesize")
    if (replaced := results["replaced"]).chunks is None and replaced.any():
        warn(f"Infinite or zero values of {name} were replaced, by the rule of synthesize.")
    long_name, unit, *_ = MEASURES[measure]
    unit = unit if measure != "intensity_change" else next(iter(units), None)
    names = {"": long_name} | {end: f"{end[1:]} limit of the {long_name}" for end in ENDINGS[1:]}
    variables = {name + end: described(results[end], names[end], unit) for end in ENDINGS}
    for key, text in _EXTRAS.items():
        in_units = measure == "intensity_change" and key.endswith("spread")
        variables[f"{name}_{key}"] = described(results[key], text, unit if in_units else "1")
    return variables


@np.errstate(all="ignore")
def _of_cells(measure: str, observed: int, score: float, **columns: Array) -> dict[str, Array]:
    given = np.stack(list(columns.values()), axis=1).astype(float)
    given = given.reshape(len(given), -1, len(ENDINGS))
    scaled = given
    if measure != "intensity_change":
        scaled = np.log(given if measure == "probability_ratio" else 1 + given / 100)
    combined = synthesis(scaled[:, :observed], scaled[:, observed:], score)
    results = combined.results
    if measure != "intensity_change":
        results = np.exp(results) if measure == "probability_ratio" else 100 * np.expm1(results)
    table = np.concatenate([given, results], axis=1)
    return combined._asdict() | dict(zip(ENDINGS, np.moveaxis(table, -1, 0), strict=True))
