"""Expressions over a path, and their assembly into the operations of `gpu_kernels/source/programs.h`.

An expression's inputs and outputs are named by keys, such as `("term", "coupon")`. They are bound to numbers,
rows and slots only when a `Code` is run, so one code serves many trades and dates.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from gpu_kernels.reference.programs import ARITHMETIC, OPERANDS
from gpu_kernels.tables import OPERATION, Op

Key = tuple[Any, ...]
STATE = "state"  # Outputs of this name are written to their rows. All others are emitted.
NONLINEAR = 2


class Kind(IntEnum):
    """What a value can be while no condition is smoothed. Each kind includes those before it."""

    FLAG, INTEGER, REAL = range(3)

    @classmethod
    def of(cls, values: Any) -> "Kind":
        distinct = set(values.tolist()) if isinstance(values, np.ndarray) else {values}
        if distinct <= {0, 1}:
            return cls.FLAG
        return cls.INTEGER if all(value % 1 == 0 and abs(value) < 1e6 for value in distinct) else cls.REAL


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`degree` is 1 if it is linear in the continuous barriers' flags, and 0 if it is free of them."""

    op: int
    operands: tuple["Node", ...] = ()
    key: Key = ()
    kind: Kind = Kind.REAL
    degree: int = 0

    def equals(self, number: float) -> bool:
        return self.key == ("literal", number)

    def __add__(self, other: "Node") -> "Node":
        if self.equals(0) or other.equals(0):
            return other if self.equals(0) else self
        return _node(Op.ADD, self, other, kind=max(self.kind, other.kind, Kind.INTEGER))

    def __sub__(self, other: "Node") -> "Node":
        if other.equals(0):
            return self
        kind = Kind.FLAG if self.equals(1) and other.kind == Kind.FLAG else Kind.INTEGER
        return _node(Op.SUBTRACT, self, other, kind=max(self.kind, other.kind, kind))

    def __mul__(self, other: "Node") -> "Node":
        if self.equals(1) or other.equals(1):
            return other if self.equals(1) else self
        return _node(Op.MULTIPLY, self, other, degree=self.degree + other.degree)

    def __truediv__(self, other: "Node") -> "Node":
        return _node(Op.DIVIDE, self, other, kind=Kind.REAL, degree=self.degree + NONLINEAR * other.degree)


def _node(op: int, *operands: Node, kind: Kind | None = None, degree: int | None = None) -> Node:
    """By default it has the highest kind and degree of its operands."""
    kind = max(each.kind for each in operands) if kind is None else kind
    degree = max(each.degree for each in operands) if degree is None else degree
    return Node(op, operands, (), kind, min(degree, NONLINEAR))


def literal(number: float) -> Node:
    return Node(Op.CONSTANT, key=("literal", number), kind=Kind.of(number))


def constant(*key: Any) -> Node:
    return Node(Op.CONSTANT, key=key)


def row(*key: Any) -> Node:
    return Node(Op.READ, key=key)


ZERO, ONE = literal(0.0), literal(1.0)


def function(op: int, *operands: Node) -> Node:
    """One that is linear in none of its operands."""
    kind = {Op.MINIMUM: None, Op.MAXIMUM: None, Op.STEP_UP: Kind.FLAG}.get(Op(op), Kind.REAL)
    return _node(op, *operands, kind=kind, degree=NONLINEAR * max(each.degree for each in operands))


def to_weight(x: Node) -> Node:
    """Held between 0 and 1."""
    held = function(Op.MAXIMUM, x, ZERO)
    return _node(Op.MINIMUM, held, ONE, kind=Kind.FLAG)


def both(a: Node, b: Node) -> Node:
    """The lesser of two weights, so that a condition that is tested again and again counts once."""
    if a.equals(1) or b.equals(1):
        return b if a.equals(1) else a
    return _node(Op.BOTH, a, b, degree=a.degree + b.degree)


def either(a: Node, b: Node) -> Node:
    return a if b.equals(0) else ONE - both(ONE - a, ONE - b)


def weighed(weight: Node, x: Node) -> Node:
    """Their product, which is 0 at a weight of 0 even if `x` is not a number."""
    if weight.equals(0) or weight.equals(1) or x.equals(1):
        return x if weight.equals(1) else weight
    return _node(Op.BLEND, weight, x, ZERO, kind=x.kind, degree=weight.degree + x.degree)


def blend(weight: Node, yes: Node, no: Node) -> Node:
    if weight.equals(0) or weight.equals(1) or yes is no:
        return no if weight.equals(0) else yes
    if yes.kind == no.kind == Kind.FLAG and (yes.equals(0) or yes.equals(1)):
        return either(weight, no) if yes.equals(1) else both(ONE - weight, no)
    degree = weight.degree + max(yes.degree, no.degree)
    return _node(Op.BLEND, weight, yes, no, kind=max(yes.kind, no.kind), degree=degree)


@dataclass(frozen=True, eq=False)
class Code:
    """`lines` are the kernels' `Operation`s. The two constants of `keys[i]` are numbers 2i and 2i + 1."""

    lines: list[tuple[int, int, int, int, int]]
    keys: list[Key]
    temporaries: int

    @classmethod
    def of(cls, outputs: Mapping[Key, Node]) -> "Code":
        """Works out what the outputs need and no more, and each distinct expression once."""
        numbers: dict[Node, int] = {}
        steps: dict[tuple[int, tuple[int, ...], Key], int] = {}
        for key, output in outputs.items():
            for node in _operands_first(output, numbers):
                step = node.op, tuple(numbers[each] for each in node.operands), node.key
                numbers[node] = steps.setdefault(step, len(steps))
            if key[0] != STATE and output.op != Op.WEIGH:
                steps[Op.EMIT, (numbers[output],), key] = len(steps)
        # Last, as every read is of the state that the call found.
        writes = [(Op.WRITE, (numbers[output],), key) for key, output in outputs.items() if key[0] == STATE]
        return cls._allocated([*steps, *writes])

    @classmethod
    def _allocated(cls, steps: list[Any]) -> "Code":
        last_use = {operand: number for number, step in enumerate(steps) for operand in step[1]}
        lines, keys, places, free, count = [], list[Key](), dict[int, int](), list[int](), 0
        for number, (op, operands, key) in enumerate(steps):
            a, b, c = (*(places[each] for each in operands), 0, 0, 0)[:3]
            free += [places[each] for each in set(operands) if last_use[each] == number]
            if number in last_use:
                places[number], count = (free.pop(), count) if free else (count, count + 1)
            if key:
                b, c = 2 * len(keys), 2 * len(keys) + 1
                keys.append(key)
            lines.append((int(op), places.get(number, 0), a, b, c))
        return cls(lines, keys, count)

    @cached_property
    def operations(self) -> np.ndarray:
        return np.array(self.lines, OPERATION)

    def evaluate(self, value_of: Callable[[Key], Any]) -> dict[Key, Any]:
        """The outputs, on the host and in double precision, from each input's whole value."""
        held: list[Any] = [0.0] * self.temporaries
        outputs = {}
        for op, to, a, b, c in self.lines:
            if op in ARITHMETIC:
                held[to] = ARITHMETIC[op](*(held[a], held[b], held[c])[: OPERANDS.get(op, 2)])
            elif op in (Op.WRITE, Op.EMIT):
                outputs[self.keys[b // 2]] = held[a]
            else:
                key = self.keys[b // 2]
                held[to] = np.float64(key[1] if key[0] == "literal" else value_of(key))
        return outputs


def _operands_first(root: Node, done: Mapping[Node, int]) -> Iterator[Node]:
    """Without recursion, as a long script makes a deep expression."""
    stack = [root]
    while stack:
        if stack[-1] in done:
            stack.pop()
        elif waiting := [each for each in reversed(stack[-1].operands) if each not in done]:
            stack += waiting
        else:
            yield stack.pop()
