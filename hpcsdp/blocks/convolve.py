"""Part of a convolution, by FFT."""

import numpy as np
from scipy import fft

from hpcsdp.arrays import Floats

_DIRECT = 100_000
"""Multiplications below which adding up one row directly beats the FFT."""


def convolve(rows: Floats, kernel: Floats, start: int, stop: int) -> Floats:
    """`Σ_j rows[:, j]·kernel[i − j]` for `i` in `start:stop`, with both taken as 0 outside their ranges."""
    out = np.zeros((len(rows), stop - start))
    first = max(start, 0)
    rows = rows[:, : max(stop, 0)]
    skipped = max(first - rows.shape[1] + 1, 0)
    kernel = kernel[skipped : max(stop, 0)]
    full = rows.shape[1] + len(kernel) - 1
    begin, end = first - skipped, min(stop - skipped, full)
    if not rows.size or not kernel.size or end <= begin:
        return out
    if len(rows) == 1 and rows.size * kernel.size <= _DIRECT:
        product = np.convolve(rows[0], kernel)[None]
    else:
        length = fft.next_fast_len(max(end, full - begin), real=True)  # what wraps round lands before `begin`
        spectrum = fft.rfft(rows, length)
        spectrum *= fft.rfft(kernel, length)
        product = fft.irfft(spectrum, length, overwrite_x=True)
    out[:, first - start : first - start + end - begin] = product[:, begin:end]
    return out
