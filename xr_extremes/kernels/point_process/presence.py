"""When each cell has no value, at one bit a step, and the sums over the time that it observed."""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 2**22


def gaps_as_bits(values: Array) -> Array:
    """From (..., time) to (..., byte)."""
    rows = values.reshape(-1, values.shape[-1])
    bits = np.zeros((len(rows), -(-rows.shape[1] // 8)), np.uint8)
    gappy = np.flatnonzero(np.isnan(rows.min(axis=1)))
    step = max(_VALUES_AT_A_TIME // rows.shape[1], 1)
    for start in range(0, len(gappy), step):
        cells = gappy[start : start + step]
        bits[cells] = np.packbits(np.isnan(rows[cells]), axis=1)
    return bits.reshape(*values.shape[:-1], -1)


def bit_of_steps(lengths: tuple[int, ...]) -> Array:
    """Where each step is among the bits of chunks of these lengths, each padded to whole bytes."""
    padding = np.cumsum([0, *(-length % 8 for length in lengths[:-1])])
    return np.arange(sum(lengths)) + np.repeat(padding, lengths)


def steps_observed(gaps: Array, bits: Array, labels: Array, count: int) -> Array:
    """As (row, label), for steps that have these bits and labels."""
    totals = np.tile(np.bincount(labels, minlength=count), (len(gaps), 1))
    gappy = np.flatnonzero(gaps.any(axis=1))
    _discount(np.array(gaps, order="C"), gappy, np.array(bits), np.array(labels), totals)
    return totals


def running_sums(gaps: Array, bits: Array, states: Array, worth: Array, steps: Array) -> Array:
    """The worth of the observed steps of each cell, up to and with each of its rising `steps`.

    `gaps` and `worth` are (cell, member, any), and `steps` count through members, then time.
    """
    sums = np.zeros(steps.shape)
    arrays = (gaps, bits, states, worth, steps.astype(np.int64))
    _run(*(np.array(each, order="C") for each in arrays), sums)
    return sums


@kernel
def _discount(gaps: Array, rows: Array, bits: Array, labels: Array, totals: Array) -> None:
    for row in rows:
        for step in range(len(bits)):
            if (gaps[row, bits[step] >> 3] >> (7 - (bits[step] & 7))) & 1:
                totals[row, labels[step]] -= 1


@kernel
def _run(gaps: Array, bits: Array, states: Array, worth: Array, steps: Array, sums: Array) -> None:
    for cell in range(len(gaps)):
        total = 0.0
        event = 0
        for member in range(gaps.shape[1]):
            missing = gaps[cell, member]
            of_state = worth[cell, member]
            for step in range(len(bits)):
                bit = np.uint64(bits[step])
                if not (missing[bit >> np.uint64(3)] << (bit & np.uint64(7))) & 128:
                    total += of_state[np.uint64(states[step])]
                if event < steps.shape[1] and steps[cell, event] == member * len(bits) + step:
                    sums[cell, event] = total
                    event += 1
