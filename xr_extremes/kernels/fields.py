"""Sums of waves, for the tutorial's random fields. BLAS would round differently for each chunk."""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array

_SITES_AT_A_TIME = 512


def wave_sums(amplitudes: Array, wavenumbers: Array, x: Array, y: Array) -> Array:
    """(time, site) sums of cosines, then sines, with (time, 2 waves) amplitudes."""
    field = np.empty((len(amplitudes), len(x)))
    for start in range(0, len(x), _SITES_AT_A_TIME):
        some = slice(start, start + _SITES_AT_A_TIME)
        phases = wavenumbers[:, :1] * x[some] + wavenumbers[:, 1:] * y[some]
        part = np.zeros((len(amplitudes), phases.shape[1]))
        _add_products(amplitudes, np.concatenate([np.cos(phases), np.sin(phases)]), part)
        field[:, some] = part
    return field


@kernel
def _add_products(amplitudes: Array, waves: Array, field: Array) -> None:
    for time in range(len(amplitudes)):
        for wave in range(len(waves)):
            amplitude = amplitudes[time, wave]
            for site in range(waves.shape[1]):
                field[time, site] += amplitude * waves[wave, site]
