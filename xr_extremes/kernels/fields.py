"""Sums of waves, for the tutorial's random fields. BLAS would round differently for each chunk."""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array


def wave_sums(amplitudes: Array, wavenumbers: Array, x: Array, y: Array) -> Array:
    """(time, site) sums of cosines, then sines, with (time, 2 waves) amplitudes."""
    phases = wavenumbers[:, :1] * x + wavenumbers[:, 1:] * y
    field = np.zeros((len(amplitudes), len(x)))
    _add_products(amplitudes, np.concatenate([np.cos(phases), np.sin(phases)]), field)
    return field


@kernel
def _add_products(amplitudes: Array, waves: Array, field: Array) -> None:
    for time in range(len(amplitudes)):
        for wave in range(len(waves)):
            amplitude = amplitudes[time, wave]
            for site in range(waves.shape[1]):
                field[time, site] += amplitude * waves[wave, site]
