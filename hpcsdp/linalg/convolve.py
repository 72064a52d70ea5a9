"""Part of a convolution, by FFT."""

import numpy as np
from scipy import fft

from hpcsdp.arrays import Floats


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
    length = fft.next_fast_len(max(end, full - begin), real=True)  # what wraps round lands before `begin`
    spectrum = fft.rfft(rows, length)
    spectrum *= fft.rfft(kernel, length)
    out[:, first - start : first - start + end - begin] = fft.irfft(spectrum, length, overwrite_x=True)[:, begin:end]
    return out
