"""SUREAL's Python data sets, parsed and never executed."""

import ast
import math
import warnings
from typing import Any

from dissensus.errors import InputError
from dissensus.ratings import limits

_MAX_TEXT_LENGTH = 4096  # a text that is joined to itself doubles with each line


def read_assignments(source: str, text: str) -> dict[str, Any]:
    """The values that a module assigns: literals, earlier names, joined paths and NaN."""
    limits.check(source, "the size of the Python text", len(text), limits.PYTHON_BYTES)
    values: dict[str, Any] = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about backslashes in Windows paths
            module = ast.parse(text)
        for statement in module.body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=node):
                    values[name] = _value(source, node, values)
                case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
                    pass
                case _:
                    raise _not_data(source, statement)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        raise InputError(f"{source} is not a SUREAL data set: {error or 'it is nested too deeply'}.") from None
    return values


def _value(source: str, node: ast.expr | None, known: dict[str, Any]) -> Any:
    """Evaluate an expression that is only data. `known` holds the names assigned so far."""

    def evaluate(part: ast.expr | None) -> Any:
        return _value(source, part, known)

    match node:
        case ast.Constant(value=value):
            return value
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return list(map(evaluate, items))
        case ast.Dict(keys=keys, values=items) if all(keys):  # **other has the key None
            return dict(zip(map(evaluate, keys), map(evaluate, items), strict=True))
        case ast.Name(id=name) if name in known:
            return known[name]
        case ast.Name(id="nan") | ast.Attribute(attr="nan" | "NaN"):
            return math.nan
        case ast.Call(func=ast.Name(id="float"), args=[ast.Constant(value=str(text))]):
            return float(text)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -evaluate(operand)
        case ast.BinOp(op=ast.Add(), left=left, right=right):
            return _joined(source, "", [evaluate(left), evaluate(right)])
        case ast.Call(func=ast.Attribute(attr="join", value=ast.Attribute(attr="path")), args=parts):
            return _joined(source, "/", list(map(evaluate, parts)))
    raise _not_data(source, node)


def _joined(source: str, separator: str, parts: list[str]) -> str:
    limits.check(source, "the length of a joined text", sum(map(len, parts)), _MAX_TEXT_LENGTH)
    return separator.join(parts)


def _not_data(source: str, node: ast.AST | None) -> InputError:
    return InputError(
        f"{source}, row {getattr(node, 'lineno', '?')}: this is code, and data sets are read without running them. "
        "Write the value out, or save the data set as JSON."
    )
