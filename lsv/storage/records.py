"""Any record to JSON's types and back, by its dataclass's fields. Arrays stay arrays, for the JSON writer.

A field whose value is `known` under its name is left out, and on reading is taken from there.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, TypeAdapter

from lsv.arrays import Singles

Document = dict[str, Any]


def write(value: Any, known: Mapping[str, Any] = {}) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        is_numbers = value.ndim and value.dtype != object
        return np.ascontiguousarray(value) if is_numbers else write(value.tolist())
    if isinstance(value, BaseModel):
        return value.model_dump()
    if is_dataclass(value):
        members = ((field.name, getattr(value, field.name)) for field in fields(value))
        return {
            name: write(own, known)
            for name, own in members
            if not (name in known and _same(own, known[name]))
        }
    if isinstance(value, dict):
        return {key: write(item) for key, item in value.items()}
    return [write(item, known) for item in value] if isinstance(value, tuple | list) else value


def read(kind: Any, node: Any, known: Mapping[str, Any] = {}) -> Any:
    """`kind` is a type annotation. A float's null is NaN."""
    options = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    if node is None:
        return np.nan if kind is float else None
    if get_origin(kind) is tuple:
        return tuple(read(get_args(kind)[0], item, known) for item in node)
    if get_origin(kind) is dict:
        return {key: read(get_args(kind)[1], item) for key, item in node.items()}
    if isinstance(node, list):
        return np.array(node, np.float32 if kind == Singles else float)
    if not isinstance(node, dict) or any(get_origin(option) is Mapping for option in options):
        return node
    for record in options:
        if hasattr(record, "__dataclass_fields__") and node.keys() <= (hints := _hints(record)).keys():
            members = {name: read(hints[name], item, known) for name, item in node.items()}
            return record(**{name: known[name] for name in hints if name in known} | members)
    if not all(option is NoneType or issubclass(option, BaseModel) for option in options):
        raise ValueError(f"an entry has the unknown members {sorted(node)}")
    return _adapter(kind).validate_python(node)


def _same(value: Any, other: Any) -> bool:
    if isinstance(value, tuple):
        return len(value) == len(other) and all(map(_same, value, other))
    return np.array_equal(value, other) if isinstance(value, np.ndarray) else value == other


_hints, _adapter = cache(get_type_hints), cache(TypeAdapter)
