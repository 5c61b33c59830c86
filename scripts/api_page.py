"""The text of docs/api.md, from the docstrings of the public names."""

import ast
import inspect
import itertools
import sys
import textwrap
from pathlib import Path
from typing import Any

import dissensus

from docstrings import NAMESPACES, Docstring, docstring_of, methods_of
from markdown_text import table

INTRODUCTION = """\
# Python API

This page lists every public function and class. [Architecture](architecture.md#the-public-api) says what is promised
about them, and the [glossary](glossary.md) explains the terms.

The tests run every example. Those that read `runs/demo` need one run of `dissensus demo` in the same folder.
The demo's ratings are simulated.
"""
_TABLE_HEADERS = {"Args": ("Argument", "Meaning"), "Attributes": ("Attribute", "Meaning")}
_LINE_LENGTH = 100


def _signature(name: str, thing: Any) -> str:
    """The call as a user writes it, without annotations. Those print differently in each version of Python."""
    parameters = []
    if not inspect.isclass(thing) or inspect.isfunction(vars(thing).get("__init__")):
        parameters = inspect.signature(thing).parameters.values()
    plain = [one.replace(annotation=inspect.Parameter.empty) for one in parameters if one.name != "self"]
    call = f"{name}{inspect.Signature(plain)}"
    return textwrap.fill(call, _LINE_LENGTH, subsequent_indent="    ", break_on_hyphens=False)


def _body(docstring: Docstring) -> list[str]:
    parts = [docstring.text]
    for heading, text in docstring.sections.items():
        if heading in _TABLE_HEADERS:
            rows = [(f"`{name}`", meaning) for name, meaning in docstring.entries(heading).items()]
            parts.append(table(_TABLE_HEADERS[heading], rows))
        elif heading == "Example":
            parts += _example(text)
        else:
            parts.append(f"**{heading}.** {text}")
    return parts


def _example(text: str) -> list[str]:
    """The sentences that introduce an example, if any, and then its block of code."""
    introduction, prompt, code = text.partition(">>>")
    block = f"```pycon\n{prompt}{code}\n```"
    return [introduction.strip(), block] if introduction else [block]


def _result_class(function: Any) -> type | None:
    """The class of a function's result, if it is one of ours that documents its attributes and has no entry itself."""
    result = inspect.signature(function).return_annotation
    if isinstance(result, str):
        result = vars(sys.modules[function.__module__]).get(result)
    if not inspect.isclass(result) or not result.__module__.startswith("dissensus."):
        return None
    if result.__name__ in dissensus.__all__ or "Attributes" not in docstring_of(result).sections:
        return None
    return result


def _function(name: str, function: Any) -> list[str]:
    """A function's call and docstring, with the attributes of its result before the example."""
    docstring = docstring_of(function)
    parts = [f"```py\n{_signature(name, function)}\n```", *_body(docstring)]
    result = _result_class(function)
    if result:
        attributes = docstring_of(result).entries("Attributes")
        rows = [(f"`{attribute}`", meaning) for attribute, meaning in attributes.items()]
        place = len(parts) - 1 if "Example" in docstring.sections else len(parts)
        parts.insert(place, table((f"Attribute of the `{result.__name__}`", "Meaning"), rows))
    return parts


def _is_hook(cls: type, method_name: str) -> bool:
    """Whether the method only answers Lightning or torch. A user does not call it, unless it is `forward`."""
    foreign = [base for base in cls.__mro__ if not base.__module__.startswith("dissensus")]
    return method_name != "forward" and any(hasattr(base, method_name) for base in foreign)


def _class(name: str, cls: type) -> list[str]:
    parts = [f"```py\n{_signature(name, cls)}\n```", *_body(docstring_of(cls))]
    for method_name, method in methods_of(cls).items():
        if not _is_hook(cls, method_name):
            short_name = f"{cls.__name__}.{method_name}"
            parts += [f"#### {short_name}", *_function(short_name, method)]
    return parts


def _constant_text(name: str) -> str:
    """The string that stands under a constant's assignment."""
    for file in sorted(Path(dissensus.__file__).parent.rglob("*.py")):
        source = file.read_text()
        if f"\n{name}" not in source:
            continue
        statements = ast.parse(source).body
        for statement, following in itertools.pairwise(statements):
            is_assignment = isinstance(statement, ast.Assign | ast.AnnAssign)
            if is_assignment and ast.unparse(statement).startswith((f"{name} =", f"{name}:")):
                return inspect.cleandoc(ast.literal_eval(following.value))
    raise LookupError(f"{name} has no string under its assignment.")


def _entry(prefix: str, name: str, thing: Any) -> list[str]:
    heading = f"### {name}"
    if inspect.isclass(thing):
        return [heading, *_class(f"{prefix}.{name}", thing)]
    if callable(thing):
        return [heading, *_function(f"{prefix}.{name}", thing)]
    return [heading, _constant_text(name)]


def api_page() -> str:
    """The whole page, as Markdown."""
    contents = []
    entries = []
    for prefix, namespace in NAMESPACES.items():
        names = [name for name in namespace.__all__ if not inspect.ismodule(getattr(namespace, name))]
        links = [f"[`{name}`](#{name.lower()})" for name in names]
        contents.append((f"`{prefix}`", ", ".join(links)))
        entries.append(f"## {prefix}")
        for name in names:
            entries += _entry(prefix, name, getattr(namespace, name))
    return "\n\n".join([INTRODUCTION.strip(), table(("In", "Names"), contents), *entries]) + "\n"
