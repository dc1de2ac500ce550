"""Reads an event's text into a tree, under limits. Python only parses the text, and never runs it."""

import ast
import textwrap
import warnings

from lsv.diagnostics import InputError, shown

MOST_CHARACTERS = 10_000  # of one event
MOST_DEPTH = 60

UNSUPPORTED: dict[type, str] = {
    **dict.fromkeys((ast.For, ast.While), "there are no loops; give the event several times"),
    **dict.fromkeys((ast.BitAnd, ast.BitOr, ast.Invert), "write and, or, not in place of &, |, ~"),
    **dict.fromkeys(
        (ast.List, ast.Tuple, ast.Subscript), "there are no lists; use one variable for each number"
    ),
    **dict.fromkeys((ast.Mod, ast.FloorDiv), "there is no % or //; for 70% write 0.7"),
    ast.BitXor: "write ** for a power, in place of ^",
    ast.keyword: "arguments have no names",
    ast.Return: "write pay(amount) for a cash flow, and stop() to end the trade",
}
ALLOWED = {
    *(ast.Module, ast.Assign, ast.AugAssign, ast.If, ast.Expr, ast.Pass),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Constant),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.Not, ast.And, ast.Or),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq, ast.Load, ast.Store),
}


def script_error(event: int, text: str, line: int, cause: str) -> InputError:
    lines = text.split("\n")
    return InputError(
        f"events[{event}].do", f"line {line}, {shown(lines[min(line, len(lines)) - 1].strip())}: {cause}"
    )


def parse(event: int, text: str) -> list[ast.stmt]:
    field, too_deep = (
        f"events[{event}].do",
        f"nests more than {MOST_DEPTH} deep; keep parts of it in variables",
    )
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            field, f"has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}; split the event"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(textwrap.dedent(text))
    except SyntaxError as error:
        raise script_error(event, text, error.lineno or 1, error.msg) from None
    except (RecursionError, MemoryError):
        raise InputError(field, too_deep) from None
    except ValueError:
        raise InputError(field, "holds a character that is not text") from None
    waiting: list[tuple[ast.AST, int, int]] = [(tree, 0, 1)]
    while waiting:
        node, depth, line = waiting.pop()
        line = getattr(node, "lineno", line)
        if type(node) not in ALLOWED:
            cause = UNSUPPORTED.get(type(node), f"Python's {type(node).__name__} is not part of the language")
            raise script_error(event, text, line, cause)
        if depth > MOST_DEPTH:
            raise script_error(event, text, line, too_deep)
        waiting += [(child, depth + 1, line) for child in reversed(list(ast.iter_child_nodes(node)))]
    return tree.body
