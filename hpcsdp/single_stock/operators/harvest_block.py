"""Products with S_q for a tile of quotas, when each quota leads to a future value of its own."""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from hpcsdp.runtime.arrays import Floats
from hpcsdp.single_stock.linalg.convolve import transform_length
from hpcsdp.single_stock.linalg.noise_matrix import NoiseMatrix
from hpcsdp.single_stock.linalg.strips import Basis
from hpcsdp.single_stock.operators.noise_matrices import NoiseMatrices
from hpcsdp.single_stock.operators.payoff import Payoff
from hpcsdp.single_stock.operators.products import payoff_times

_MANY_QUOTAS = 1000
"""Number of quotas from which a panel of smooth noise holds so many that their rows are cheaper to interpolate."""


class HarvestBlock:
    """Rows of I for some quotas, as a sparse block over harvests counted in stock steps.

    Subtracting a harvest from a stock is a convolution, done by FFT. Every array has a row for each of the quotas:
    (quotas, stock). With `keep_spectrum` the block's transform is kept, which takes about 10 bytes a cell and saves
    one transform in three. It changes no bit.
    """

    def __init__(self, matrices: NoiseMatrices, payoff: Payoff, quotas: Floats, *, keep_spectrum: bool) -> None:
        world, kernel = matrices.world, matrices.implementation_kernel
        self._payoff, self._stocks = payoff, world.stock.points
        rows = kernel.matrix(quotas, 1) if world.quota.points >= _MANY_QUOTAS else NoiseMatrix(kernel.rows(quotas), [])
        steps = rows.times_block(matrices.harvest_in_steps)
        self.block = csr_array((steps.data, steps.indices, steps.indptr), (len(quotas), steps.indices.max() + 1))
        self._length = transform_length(self._stocks + self.block.shape[1] - 1)
        self._kept = self._transform() if keep_spectrum else None
        self._other_profit = None
        if payoff.fixed:
            basis = Basis(kernel.rows(quotas) if rows.panels else rows.exact)
            self._other_profit = payoff_times(payoff.fixed, basis, [(0, self._stocks)])

    def _transform(self) -> Floats:
        return fft.rfft(self.block.toarray(), self._length)

    def _spectrum(self) -> Floats:
        return self._transform() if self._kept is None else self._kept

    def back(self, by_escapement: Floats) -> Floats:
        """Return Σ_h I[q, h]·f[q, max(x − h, 0)], for an f that is 0 at an escapement of 0."""
        spectrum = self._spectrum() * fft.rfft(by_escapement, self._length)
        expected = fft.irfft(spectrum, self._length, overwrite_x=True)[:, : self._stocks]
        expected[:, 0] = 0.0
        return expected

    def expect(self, by_escapement: Floats) -> Floats:
        """Return Σ_h I[q, h]·f[q, max(x − h, 0)], for any f."""
        extinct = by_escapement[..., :1]
        return self.back(by_escapement - extinct) + extinct

    def forward(self, stock: Floats) -> Floats:
        """Return the mass at each escapement, from the mass at each stock. This is the transpose of `expect`."""
        spectrum = self._spectrum().conj() * fft.rfft(stock, self._length)
        escapement = fft.irfft(spectrum, self._length, overwrite_x=True)[:, : self._stocks]
        escapement[:, 0] = stock.sum(axis=1) - escapement[:, 1:].sum(axis=1)
        return escapement

    def quota_values(self, future: Floats) -> Floats:
        """Return H[q, x] = Σ_h I[q, h]·(profit(x, h) − penalty(x) + future[q, max(x − h, 0)])."""
        values = self.back(self._payoff.escapement_value(future)) + self._payoff.base(future)
        return values if self._other_profit is None else values + self._other_profit

    @cached_property
    def payoff(self) -> Floats:
        """Expected profit of the year less its penalty, (quotas, stock)."""
        return self.quota_values(np.zeros(self._stocks))
