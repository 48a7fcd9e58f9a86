"""From the sites' samples to their embedding, and the network that extends it."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.network import WIDTHS, Network, train
from xr_extremes.kernels.scaling import ks_statistics, nonmetric
from xr_extremes.kernels.types import Array, Status

SHOWN_PAIRS = 20_000


class Embedding(NamedTuple):
    coordinates: Array
    status: Array
    stress: float
    dissimilarity: Array
    separation: Array
    hidden: int
    network: Network  # Of the raw position and covariates.


def embed_sites(
    values: Array,
    position: Array,
    covariates: Array,
    components: int,
    hidden: int | None,
    seed: int,
    min_size: int,
    width: int,
) -> Embedding:
    """Place sites so that alike samples lie close, and train a network to place new ones."""
    from scipy.spatial.distance import pdist

    n = (~np.isnan(values)).sum(axis=1)
    inputs = np.hstack([position, covariates])
    faults = [n == 0, n < min_size, np.isinf(values).any(axis=1)]
    status = np.select(faults, [Status.NO_DATA, Status.TOO_FEW, Status.DEGENERATE])
    # In the order of their positions, so that the order in the data does not matter.
    used = np.lexsort(position.round(6).T)
    used = used[status[used] == Status.OK]
    known = used[np.isfinite(inputs[used]).all(axis=1)]
    coordinates = np.full((len(values), components), np.nan)
    pairs = np.full((2, min(len(values) * (len(values) - 1) // 2, SHOWN_PAIRS)), np.nan)
    dissimilarity = ks_statistics(values[used])
    if len(known) < components + 2 or not dissimilarity.any():
        status[used] = Status.DEGENERATE if len(known) >= components + 2 else Status.TOO_FEW
        shapes = [(inputs.shape[1], width), (width,), (width, components), (components,)]
        blank = Network(*(np.full(shape, np.nan) for shape in shapes))
        return Embedding(coordinates, status, np.nan, pairs[0], pairs[1], 0, blank)
    coordinates[used], stress = nonmetric(dissimilarity, components)
    places = np.linspace(0, len(dissimilarity) - 1, min(len(dissimilarity), SHOWN_PAIRS))
    shown = places.round().astype(int)
    pairs[:, : len(shown)] = dissimilarity[shown], pdist(coordinates[used])[shown]
    network = _trained(inputs[known], coordinates[known], position.shape[1], hidden, seed)
    hidden = len(network.hidden_bias)
    return Embedding(coordinates, status, stress, pairs[0], pairs[1], hidden, network.padded(width))


def _trained(inputs: Array, outputs: Array, axes: int, hidden: int | None, seed: int) -> Network:
    """A network of the raw inputs, whose first `axes` columns are a position."""
    mean = inputs.mean(axis=0)
    spread = inputs.std(axis=0)
    # One scale for all axes of position, so that no direction is special.
    spread[:axes] = np.linalg.norm(spread[:axes]) / np.sqrt(2)
    spread[spread == 0] = 1.0
    # Training magnifies rounding errors, such as those between two conventions of longitude.
    standard = ((inputs - mean) / spread).round(6)
    network = train(standard, outputs, [hidden] if hidden else WIDTHS, seed)
    weights = network.hidden_weights / spread[:, None]
    bias = network.hidden_bias - mean @ weights
    return network._replace(hidden_weights=weights, hidden_bias=bias)
