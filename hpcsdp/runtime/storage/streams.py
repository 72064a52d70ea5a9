"""This module holds the file objects through which HDF5 reads and writes.

Each shields it from one thing that it handles badly.
"""

import io
import os
import struct
from typing import Any

_HEAP = b"GCOL\x01\x00\x00\x00"
"""These bytes start a global heap, where HDF5 keeps its strings."""
_HEADER = 16
"""The header of a global heap has this many bytes, and so has that of each object in it."""


class HeapCheckedFile(io.FileIO):
    """This file checks HDF5's heaps as they are read.

    HDF5 keeps text in global heaps, which have no checksum, and loops for ever if a length in one is wrong.

    No library guards against that, so each heap is checked here as HDF5 asks for it.
    """

    def readinto(self, buffer: Any) -> int:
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
    """This file hides failed writes from HDF5.

    HDF5 cannot close a file cleanly once a write has failed. So the first failure is kept, to be raised later.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "r+", closefd=False)
        self._error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while len(left) and not self._error:
                left = left[super().write(left) :]
        except OSError as error:
            self._error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0

    def raise_any_error(self) -> None:
        if self._error:
            raise self._error
