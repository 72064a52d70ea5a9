"""Cache of arrays that keeps to an allowance of memory."""

from collections.abc import Callable, Hashable
from typing import Any


class BoundedCache:
    """Cache of the first things that it is asked for, while their `size` in bytes fits in its `room`.

    Nothing is ever evicted. Each Bellman step asks for the same things in the same order, so a cache of the most recent
    would lose each one just before it was wanted.
    """

    def __init__(self, room: float, size: Callable[[Any], float] = lambda array: array.nbytes) -> None:
        self._room, self._size, self._kept = room, size, dict[Hashable, Any]()

    def get(self, key: Hashable, make: Callable[..., Any], *arguments: Any) -> Any:
        """Return what is kept under `key`, or else `make(*arguments)`."""
        if key in self._kept:
            return self._kept[key]
        made = make(*arguments)
        if (size := self._size(made)) <= self._room:
            self._room -= size
            self._kept[key] = made
        return made
