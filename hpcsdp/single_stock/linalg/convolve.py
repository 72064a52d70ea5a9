"""Parts of a convolution, by FFT."""

from itertools import product

import numpy as np
from scipy import fft

from hpcsdp.runtime.arrays import Floats

_LONG = 2048
"""Length beyond which a transform is padded to a multiple of `_ROUND`."""
_ROUND = 64
"""Unit of a long transform's length. Its multiples are up to a sixth faster than odd lengths."""
_BLOCK = 1 << 17
"""Length of a block in a long convolution.

Transforms of over twice this length leave the cache. From four times, blocks are up to twice as fast.
"""


def transform_length(least: int) -> int:
    """Return a length of at least `least` that the real FFT is fast at."""
    unit = _ROUND if least > _LONG else 1
    return unit * fft.next_fast_len(-(-least // unit), real=True)


def _circular(rows: Floats, kernel: Floats, length: int) -> Floats:
    if len(rows) == 1 and length <= 2 * _BLOCK:  # two rows are transformed in little more time than one
        pair = np.zeros((2, length))
        pair[:1, : rows.shape[1]], pair[1:, : kernel.shape[-1]] = rows, kernel
        spectrum, other = np.split(fft.rfft(pair), 2)
    else:
        spectrum, other = fft.rfft(rows, length), fft.rfft(kernel, length)
    spectrum *= other
    return fft.irfft(spectrum, length, overwrite_x=True)


def _by_blocks(row: Floats, kernel: Floats, stop: int) -> Floats:
    """Return at least the first `stop` entries of the convolution.

    Block c of the product is the sum over a of row[a] ∗ kernel[c − a].
    """
    left, right = (fft.rfft(np.pad(v, (0, -len(v) % _BLOCK)).reshape(-1, _BLOCK), 2 * _BLOCK) for v in (row, kernel))
    spectra = np.zeros((-(-stop // _BLOCK), _BLOCK + 1), complex)
    for a, b in product(range(len(left)), range(len(right))):
        if a + b < len(spectra):
            spectra[a + b] += left[a] * right[b]
    blocks = fft.irfft(spectra, overwrite_x=True)
    blocks[1:, :_BLOCK] += blocks[:-1, _BLOCK:]
    return blocks[:, :_BLOCK].reshape(1, -1)


def convolve(rows: Floats, kernel: Floats, start: int, stop: int) -> Floats:
    """Return `Σ_j rows[:, j]·kernel[i − j]` for `i` in `start:stop`, with both taken as 0 outside their ranges.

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
    long = len(rows) == 1 and min(rows.size, kernel.size) > _BLOCK and length > 4 * _BLOCK
    whole = _by_blocks(rows[0], kernel.ravel(), end) if long else _circular(rows, kernel, length)
    out[:, first - start : first - start + end - begin] = whole[:, begin:end]
    return out
