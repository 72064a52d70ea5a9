"""Polynomial exp and log for Numba.

The C library's are calls, which keep a loop from using vector instructions. These two are within 1e-13 of the true
value: exp from −700 to 700, and log for any normal positive number.
"""

from typing import Any

import numpy as np

_LOG_TWO = 0.6931471805599453
"""Natural logarithm of 2, which turns a double's exponent into its log."""
_ROUNDER = 1.5 * 2.0**52
"""Constant whose addition rounds a number to a whole one, and leaves that in the last bits."""
_FRACTION_BITS = 52
"""Bits of fraction in a double."""
_ONE = 0x3FF0000000000000
"""Bit pattern of 1."""
_ROOT_HALF = 0x3FE6A09E667F3BCD
"""Bit pattern of √½."""
_TWO_TO_THE_52 = 0x4330000000000000
"""Bit pattern of 2⁵²."""


def exp(value: Any) -> Any:
    """Return 2^k e^t for |t| ≤ log(2)/2, with Taylor's series of e^t."""
    value = np.minimum(np.maximum(value, -700.0), 700.0)
    shifted = value * (1 / _LOG_TWO) + _ROUNDER
    t = value - (shifted - _ROUNDER) * _LOG_TWO
    t2 = t * t
    t4 = t2 * t2
    low = 1 + t + t2 * (1 / 2 + t * (1 / 6))
    middle = 1 / 24 + t * (1 / 120) + t2 * (1 / 720 + t * (1 / 5040))
    high = 1 / 40320 + t * (1 / 362880) + t2 * (1 / 3628800 + t * (1 / 39916800))
    power = np.int64((np.float64(shifted).view(np.int64) << _FRACTION_BITS) + _ONE).view(np.float64)
    return (low + t4 * (middle + t4 * high)) * power


def log(value: Any) -> Any:
    """Return k log 2 + log m for m from √½ to √2, with the series of 2 artanh((m − 1)/(m + 1))."""
    bits = np.float64(value).view(np.int64) + (_ONE - _ROOT_HALF)
    k = np.int64((bits >> _FRACTION_BITS) | _TWO_TO_THE_52).view(np.float64) - (2.0**52 + 1023)
    m = np.int64((bits & ((1 << _FRACTION_BITS) - 1)) + _ROOT_HALF).view(np.float64)
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    low, high = 1 + s2 * (1 / 3) + s4 * (1 / 5 + s2 * (1 / 7)), 1 / 9 + s2 * (1 / 11) + s4 * (1 / 13 + s2 * (1 / 15))
    return k * _LOG_TWO + 2 * s * (low + s4 * s4 * high) + 0.0 * value  # the last term passes on a NaN
