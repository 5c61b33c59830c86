"""The public names of the package, and their docstrings in sections."""

import inspect
import re
import textwrap
from dataclasses import dataclass
from typing import Any

import dissensus

NAMESPACES = {"dissensus": dissensus, "dissensus.stats": dissensus.stats, "dissensus.figures": dissensus.figures}
_HEADING = re.compile(r"^(Args|Attributes|Returns|Yields|Raises|Example):$", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}[\w.]+): ", re.MULTILINE)


@dataclass(frozen=True)
class Docstring:
    """A docstring in Google's style: its opening text, and each section's text by its heading."""

    text: str
    sections: dict[str, str]

    def entries(self, heading: str) -> dict[str, str]:
        """The `name: meaning` lines of a section, such as Args."""
        _, *parts = _ENTRY.split(self.sections.get(heading, ""))
        names = parts[::2]
        meanings = [" ".join(meaning.split()) for meaning in parts[1::2]]
        return dict(zip(names, meanings, strict=True))


def docstring_of(thing: Any) -> Docstring:
    """The object's own docstring. One that it inherits does not count."""
    text, *parts = _HEADING.split(inspect.cleandoc(thing.__doc__ or ""))
    headings = parts[::2]
    bodies = [textwrap.dedent(body).strip() for body in parts[1::2]]
    return Docstring(text.strip(), dict(zip(headings, bodies, strict=True)))


def public_objects() -> dict[str, Any]:
    """Every public function and class, by the name that a user writes."""
    found = {}
    for prefix, namespace in NAMESPACES.items():
        for name in namespace.__all__:
            thing = getattr(namespace, name)
            if callable(thing):
                found[f"{prefix}.{name}"] = thing
    return found


def methods_of(cls: type) -> dict[str, Any]:
    """The methods that a class itself defines, apart from the private ones."""
    methods = {}
    for name, member in vars(cls).items():
        is_private = name.startswith("_") and name != "__call__"
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        if is_method and not is_private:
            methods[name] = getattr(cls, name)
    return methods


def arguments_of(thing: Any) -> list[str]:
    """The arguments of a function or a constructor, as an Args section names them."""
    if inspect.isclass(thing) and not inspect.isfunction(vars(thing).get("__init__")):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(thing).parameters.values()
    return [stars.get(one.kind, "") + one.name for one in parameters if one.name != "self"]
