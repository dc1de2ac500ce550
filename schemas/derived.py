"""The schema of a record that a reply holds as it is, made from its fields and their docstrings."""

import ast
import inspect
from dataclasses import fields
from itertools import pairwise
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from pydantic import ConfigDict, Field, create_model

from lsv.arrays import Floats
from lsv.validation.fields import Schema


class _Derived(Schema):
    model_config = ConfigDict(use_attribute_docstrings=False)  # Its subclasses have no source to search.


def schema_of(record: type, name: str, optional: dict[str, Any] = {}, **kinds: Any) -> Any:  # noqa: B006
    """`optional` has the defaults of fields that older replies lack. `kinds` replace the fields' types."""
    (source,) = ast.parse(inspect.getsource(record)).body
    descriptions = {
        ast.unparse(field.target): inspect.cleandoc(ast.literal_eval(after.value))
        for field, after in pairwise(ast.iter_child_nodes(source))
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
    hints = get_type_hints(record, include_extras=True) | kinds
    members: dict[str, Any] = {
        own: (_in_json(hints[own]), Field(optional.get(own, ...), description=descriptions.get(own)))
        for own in (field.name for field in fields(record))
    }
    return create_model(
        name, __base__=_Derived, __doc__=record.__doc__, __module__="schemas.reply", **members
    )


def _in_json(kind: Any) -> Any:
    """An `Annotated` type names its form in JSON."""
    if get_origin(kind) is tuple:
        return list[_in_json(get_args(kind)[0])]  # type: ignore[misc]
    if get_origin(kind) is Annotated:
        return get_args(kind)[1]
    return list[float] if kind == Floats else kind
