"""A cache of bounded weight and age, which threads may share."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class LruCache(Generic[Value]):
    """Drops what was used longest ago once the weights pass `most_bytes`."""

    def __init__(self, most_bytes: int, lifetime_seconds: float) -> None:
        self._room_bytes = most_bytes
        self._lifetime_seconds = lifetime_seconds
        self._items: OrderedDict[Hashable, tuple[Value, int, float]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            item = self._items.get(key)
            if item is None or item[2] < time.monotonic():
                return None
            self._items.move_to_end(key)
            return item[0]

    def put(self, key: Hashable, value: Value, size_bytes: int) -> None:
        with self._lock:
            if key in self._items:
                self._room_bytes += self._items.pop(key)[1]
            self._items[key] = (value, size_bytes, time.monotonic() + self._lifetime_seconds)
            self._room_bytes -= size_bytes
            while self._room_bytes < 0:
                self._room_bytes += self._items.popitem(last=False)[1][1]
