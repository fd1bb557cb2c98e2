"""The tracker's objects as JSON and raw arrays, and back.

Clips come from strangers, so this is no pickle: reading fills classes of `algorithms` with data, and calls
none of their code. The objects must form no cycle.
"""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

_PACKAGE = "algorithms."
_PLAIN = (type(None), bool, int, float, str)
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_NUMBERS = "biufc"


class Flattener:
    """What occurs twice is written once. `shared` objects are only named, since the reader has them too."""

    def __init__(self, shared: Sequence[object]) -> None:
        self.data = bytearray()
        self._done = list(shared)  # It also keeps each id from being used again.
        self._numbers = {id(each): number for number, each in enumerate(shared)}

    def node(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if id(value) in self._numbers:
            return ["again", self._numbers[id(value)]]
        node = self._new_node(value)
        self._numbers[id(value)] = len(self._done)
        self._done.append(value)
        return node

    def _new_node(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _NUMBERS:
            return self._array_node(value)
        if kind.__module__.startswith(_PACKAGE):
            if isinstance(value, Enum):
                content = value.value
            else:
                content = list(value) if isinstance(value, tuple) else dict(vars(value))
            return ["object", kind.__module__, kind.__name__, self.node(content)]
        if kind is dict:
            return ["dict", *map(self.node, (*value, *value.values()))]
        if kind is deque:
            return ["deque", value.maxlen, *map(self.node, value)]
        if kind is slice:
            return ["slice", *map(self.node, (value.start, value.stop, value.step))]
        if kind is complex:
            return ["complex", value.real, value.imag]
        if kind is bytes:
            return ["bytes", value.hex()]
        if kind in _COLLECTIONS.values():
            return [kind.__name__, *map(self.node, value)]
        raise TypeError(f"a {kind.__name__} is not plain data")

    def _array_node(self, array: Any) -> list[Any]:
        base = array.base
        if id(base) in self._numbers and isinstance(base, np.ndarray) and base.flags.c_contiguous:
            offset = array.ctypes.data - base.ctypes.data
            return ["view", array.dtype.str, array.shape, offset, array.strides, self.node(base)]
        kind, offset = "array" if isinstance(array, np.ndarray) else "scalar", len(self.data)
        self.data += array.tobytes()
        return [kind, array.dtype.str, array.shape, offset]


class Rebuilder:
    """What is malformed raises `ValueError`, `TypeError`, `LookupError` or the like."""

    def __init__(self, shared: Sequence[object], data: bytes) -> None:
        self._done, self._data = list(shared), data

    def value(self, node: Any) -> Any:
        if type(node) in _PLAIN:
            return node
        if node[0] == "again":
            return self._done[node[1]]
        self._done.append(value := self._new_value(*node))
        return value

    def _new_value(self, kind: str, *parts: Any) -> Any:
        if kind in ("array", "scalar", "view"):
            return self._array(kind, *parts)
        values = [self.value(part) for part in parts]
        match kind:
            case "object":
                return _instance(*values)
            case "dict":
                return dict(zip(values[: len(values) // 2], values[len(values) // 2 :], strict=True))
            case "deque":
                return deque(values[1:], values[0])
            case "slice":
                return slice(*values)
            case "complex":
                return complex(*values)
            case "bytes":
                return bytes.fromhex(*values)
        return _COLLECTIONS[kind](values)

    def _array(self, kind: str, dtype: str, shape: list[int], offset: int, *view: Any) -> Any:
        if np.dtype(dtype).kind not in _NUMBERS or offset < 0:
            raise TypeError("an array is not of numbers")
        if kind == "view":
            return np.ndarray(shape, dtype, self.value(view[1]), offset, view[0])
        array: Any = np.ndarray(shape, dtype, self._data, offset).copy()
        return array[()] if kind == "scalar" else array


def _instance(module: str, name: str, content: Any) -> Any:
    kind = vars(sys.modules[module])[name]
    if not (isinstance(kind, type) and kind.__module__.startswith(_PACKAGE)):
        raise TypeError(f"{name} is no part of the tracker")
    if issubclass(kind, Enum):
        return kind(content)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, content)
    instance: Any = object.__new__(kind)
    vars(instance).update(content)
    return instance
