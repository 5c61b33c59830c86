"""Every public name explains its arguments and its result, and shows an example. pytest runs the examples."""

import inspect

import pytest

from docstrings import arguments_of, docstring_of, methods_of, public_objects

PUBLIC = public_objects()
METHODS = {
    f"{name}.{method_name}": method
    for name, thing in PUBLIC.items()
    if inspect.isclass(thing)
    for method_name, method in methods_of(thing).items()
}
CALLABLES = PUBLIC | METHODS


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_and_the_result_are_documented(name):
    thing = CALLABLES[name]
    docstring = docstring_of(thing)
    assert docstring.text
    assert list(docstring.entries("Args")) == arguments_of(thing)
    if not inspect.isclass(thing) and inspect.signature(thing).return_annotation not in (None, "None"):
        assert docstring.sections.keys() & {"Returns", "Yields"}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_a_user_can_paste(name):
    example = docstring_of(PUBLIC[name]).sections.get("Example", "")
    assert ">>> import dissensus" in example or ">>> from dissensus" in example
    assert name.rpartition(".")[2] in example
    assert "+SKIP" not in example
