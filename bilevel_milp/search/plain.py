"""Plain data as bytes, and its fingerprint. Unlike a pickle, reading it runs no code.

Plain data are None, numbers, text, bytes, arrays of numbers and sparse matrices; lists, tuples,
frozen sets and dicts of those; and dataclasses that the reader lists. The bytes are the length of a
JSON text, that text, and then the arrays, to which the text points.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

_LENGTH_BYTES = 8


def to_bytes(data: Any) -> bytes:
    """A dataclass that occurs several times is written once."""
    tail, places = bytearray(), dict[int, int]()

    def written(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if item is None or isinstance(item, int | float | str):
            return item
        if isinstance(item, bytes):
            tail.extend(item)
            return ["bytes", len(tail) - len(item), len(tail)]
        if isinstance(item, np.ndarray):
            return ["array", item.dtype.str, written(item.shape), written(item.tobytes())]
        if sparse.issparse(item):
            rows = sparse.csr_array(item)
            return ["sparse", *map(written, (rows.data, rows.indices, rows.indptr, rows.shape))]
        if isinstance(item, dict):
            return ["dict", *map(written, item.items())]
        for kind in (list, tuple, frozenset):
            if isinstance(item, kind):
                return [kind.__name__, *map(written, item)]
        if id(item) in places:
            return ["again", places[id(item)]]
        values = written({field.name: getattr(item, field.name) for field in fields(item)})
        places[id(item)] = len(places)
        return ["object", type(item).__name__, values]

    text = json.dumps(written(data), separators=(",", ":")).encode()
    return len(text).to_bytes(_LENGTH_BYTES, "little") + text + tail


def from_bytes(data: bytes, classes: Iterable[type] = ()) -> Any:
    end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
    known, objects = {each.__name__: each for each in classes}, list[Any]()

    def made(name: str, values: dict[str, Any]) -> Any:
        objects.append(known[name](**values))
        return objects[-1]

    makers: dict[str, Any] = {
        "bytes": lambda first, last: data[end + first : end + last],
        "array": lambda kind, shape, raw: np.frombuffer(raw, kind).reshape(shape).copy(),
        "sparse": lambda *parts: sparse.csr_array(parts[:3], shape=parts[3]),
        "dict": lambda *items: dict(items),
        "list": lambda *items: list(items),
        "tuple": lambda *items: items,
        "frozenset": lambda *items: frozenset(items),
        "again": objects.__getitem__,
        "object": made,
    }

    def read(item: Any) -> Any:
        return makers[item[0]](*map(read, item[1:])) if isinstance(item, list) else item

    return read(json.loads(data[_LENGTH_BYTES:end]))


def fingerprint(*data: Any) -> str:
    """A hash of the values alone: the same whether a number is held as an integer or a float."""
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if sparse.issparse(item):
            rows = sparse.csr_array(item).sorted_indices()
            item = rows.shape, rows.indptr, rows.indices, rows.data
        elif is_dataclass(item):
            item = [getattr(item, field.name) for field in fields(item)]
        if isinstance(item, list | tuple):
            digest.update(b"(%d" % len(item))
            for each in item:
                add(each)
        elif item is None or isinstance(item, str):
            digest.update(json.dumps(item).encode())
        else:
            numbers = (np.asarray(item, dtype=float) + 0.0).astype("<f8")
            digest.update(b"[%d:" % numbers.size + numbers.tobytes())

    add(data)
    return digest.hexdigest()
