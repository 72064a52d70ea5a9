"""File objects through which HDF5 reads and writes.

Each shields it from one thing that it handles badly.
"""

import io
import os
import struct
from typing import Any

_HEAP = b"GCOL\x01\x00\x00\x00"
"""Signature of a global heap, where HDF5 keeps its strings."""
_HEADER = 16
"""Bytes in the header of a global heap, and in that of each object in it."""


class HeapCheckedFile(io.FileIO):
    """File that checks each of HDF5's global heaps as it is read.

    Those heaps hold text and have no checksum, and HDF5 loops for ever if a length in one is wrong.
    """

    def readinto(self, buffer: Any) -> int:
        """Read as usual, but raise ValueError at the start of a heap whose lengths do not add up."""
        start, count = self.tell(), super().readinto(buffer) or 0
        if count >= _HEADER and bytes(buffer[: len(_HEAP)]) == _HEAP:
            (length,) = struct.unpack("<Q", bytes(buffer[len(_HEAP) : _HEADER]))
            _check_heap(os.pread(self.fileno(), min(length, os.fstat(self.fileno()).st_size), start), length)
        return count


def _check_heap(heap: bytes, end: int) -> None:
    at = _HEADER
    while at + _HEADER <= len(heap):
        index, length = struct.unpack_from("<H6xQ", heap, at)
        length = _HEADER + -(-length // 8) * 8 if index else length  # index 0 is the free space
        if length < _HEADER or at + length > end:
            raise ValueError("the lengths of its text attributes do not add up")
        at += length


class UnfailingFile(io.FileIO):
    """File that hides failed writes from HDF5.

    HDF5 cannot close a file cleanly once a write has failed. So the first failure is kept, to be raised later.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "r+", closefd=False)
        self._error: OSError | None = None

    def write(self, data: Any) -> int:
        """Write all of `data`, or nothing more after a failure, and report success either way."""
        left = memoryview(data).cast("B")
        try:
            while len(left) and not self._error:
                left = left[super().write(left) :]
        except OSError as error:
            self._error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        """Resize the file, and report success even after a failure."""
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0

    def raise_any_error(self) -> None:
        """Raise the first failure, if there was one."""
        if self._error:
            raise self._error
