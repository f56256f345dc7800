"""Hand nested named tuples to the written code, as one array of 64-bit words.

A number takes a word. A tuple of items takes two: where the items start, and their count.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from testbed.arrays import Ints
from testbed.dynamics.kernel.code import INTEGER, REAL, Memory, Scalar, steps

Stated = frozenset[tuple[type, str]]  # the fields with a default that some record departs from


@cache
def _fields(kind: Any) -> dict[str, tuple[int, Any]]:
    """Each with its first word and its type."""
    fields, word = {}, 0
    for name, own in get_type_hints(kind).items():
        fields[name] = word, own
        word += _words(own)
    return fields


@cache
def _words(kind: Any) -> int:
    if kind in (int, float):
        return 1
    return 2 if get_origin(kind) is tuple else sum(_words(own) for _, own in _fields(kind).values())


def pack(record: Any) -> tuple[Ints, Stated]:
    words: list[Any] = [0] * _words(record.__class__)
    stated = set()

    def put(at: int, kind: Any, value: Any) -> None:
        if kind in (int, float):
            words[at] = kind(value)
        elif get_origin(kind) is tuple:
            item, first = get_args(kind)[0], len(words)
            words[at : at + 2], stride = (first, len(value)), _words(item)
            words.extend([0] * (stride * len(value)))
            for index, each in enumerate(value):
                put(first + index * stride, item, each)
        else:
            for name, (word, own) in _fields(kind).items():
                put(at + word, own, getattr(value, name))
                if getattr(value, name) != kind._field_defaults.get(name, getattr(value, name)):
                    stated.add((kind, name))

    put(0, type(record), record)
    reals = np.array(words, float)
    is_real = [isinstance(word, float) for word in words]
    integer = np.where(is_real, 0, reals).astype(np.int64)
    return np.where(is_real, reals.view(np.int64), integer), frozenset(stated)


def unpacked(kind: Any, memory: Memory, stated: Stated | None = None, at: Scalar = 0) -> Any:
    """It reads like the record. A field that is not `stated` is its default, and costs nothing."""
    if kind in (int, float):
        return memory.word(at, INTEGER if kind is int else REAL)
    return (_Items if get_origin(kind) is tuple else _Record)(kind, memory, stated, at)


class _Packed:
    def __init__(self, kind: Any, memory: Memory, stated: Stated | None, at: Scalar) -> None:
        self._kind, self._memory, self._stated, self._at = kind, memory, stated, at


class _Record(_Packed):
    def __getattr__(self, name: str) -> Any:
        defaults = self._kind._field_defaults
        if name in defaults and self._stated is not None and (self._kind, name) not in self._stated:
            return defaults[name]
        word, own = _fields(self._kind)[name]
        return unpacked(own, self._memory, self._stated, self._at + word)


class _Items(_Packed):
    @property
    def count(self) -> Scalar:
        return self._memory.word(self._at + 1, INTEGER)

    def __getitem__(self, index: Scalar) -> Any:
        item, first = get_args(self._kind)[0], self._memory.word(self._at, INTEGER)
        return unpacked(item, self._memory, self._stated, first + index * _words(item))


def count(items: Any) -> Scalar:
    return len(items) if isinstance(items, tuple) else items.count


def each(items: Any) -> Iterator[Any]:
    """Unrolled if the items are known, and a loop of the written code if they are packed."""
    if isinstance(items, tuple):
        yield from items
    else:
        yield from (items[index] for index in steps(items.count))
