"""Small helpers for CSR blocks."""

import numpy as np
from scipy.sparse import csr_array

from hpcsdp.runtime.arrays import Floats, Indices


def sparse(values: Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> csr_array:
    """Return a CSR block from entries in any order. Repeats add up and zeros are left out."""
    keep = values != 0
    block = csr_array((values[keep], (rows[keep].astype(np.int32), columns[keep].astype(np.int32))), shape)
    block.eliminate_zeros()
    return block


def apply(block: csr_array, vectors: Floats) -> Floats:
    """Return `block @ v` for each vector along the last axis."""
    return (block @ np.ascontiguousarray(vectors.T)).T  # scipy's own copy is several times slower


def entries(block: csr_array) -> tuple[Floats, Indices, Indices]:
    """Return the values, rows and columns of a CSR block."""
    return block.data, np.repeat(np.arange(block.shape[0]), np.diff(block.indptr)), block.indices


def row_slice(block: csr_array, start: int, stop: int) -> csr_array:
    """Return `block[start:stop]`, without scipy's search through the entries."""
    first, last = block.indptr[start], block.indptr[stop]
    parts = block.data[first:last], block.indices[first:last], block.indptr[start : stop + 1] - first
    return csr_array(parts, (stop - start, block.shape[1]))
