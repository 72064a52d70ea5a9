"""Part of a convolution, by FFT."""

import numpy as np
from scipy import fft

from hpcsdp.arrays import Floats

_LONG, _ROUND = 2048, 64
"""Beyond the first of these, lengths are multiples of the second. Those are up to a sixth faster than odd ones."""
_LONGEST_PAIR = 1 << 18
"""Up to this length two rows are transformed in little more time than one. Beyond it they leave the cache."""


def transform_length(least: int) -> int:
    """A length of at least `least` that the real FFT is fast at."""
    unit = _ROUND if least > _LONG else 1
    return unit * fft.next_fast_len(-(-least // unit), real=True)


def _product_of_spectra(rows: Floats, kernel: Floats, length: int) -> Floats:
    if len(rows) == 1 and length <= _LONGEST_PAIR:
        pair = np.zeros((2, length))
        pair[:1, : rows.shape[1]], pair[1:, : kernel.shape[-1]] = rows, kernel
        spectrum, other = np.split(fft.rfft(pair), 2)
    else:
        spectrum, other = fft.rfft(rows, length), fft.rfft(kernel, length)
    spectrum *= other
    return spectrum


def convolve(rows: Floats, kernel: Floats, start: int, stop: int) -> Floats:
    """`Σ_j rows[:, j]·kernel[i − j]` for `i` in `start:stop`, with both taken as 0 outside their ranges.

    The kernel is one vector, or has a row for each row.
    """
    out = np.zeros((len(rows), stop - start))
    first = max(start, 0)
    rows = rows[:, : max(stop, 0)]
    skipped = max(first - rows.shape[1] + 1, 0)
    kernel = kernel[..., skipped : max(stop, 0)]
    full = rows.shape[1] + kernel.shape[-1] - 1
    begin, end = first - skipped, min(stop - skipped, full)
    if not rows.size or not kernel.size or end <= begin:
        return out
    length = transform_length(max(end, full - begin))  # what wraps round lands before `begin`
    spectrum = _product_of_spectra(rows, kernel, length)
    out[:, first - start : first - start + end - begin] = fft.irfft(spectrum, length, overwrite_x=True)[:, begin:end]
    return out
