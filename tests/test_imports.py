"""The shape of the source. `make lint` checks the layers."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

from studies import ROOT


def imports_by_module(source):
    """Imports within functions count, and so do those that only a type checker follows."""
    files = {".".join(file.relative_to(source).with_suffix("").parts): file for file in source.rglob("*.py")}
    files = {name.removesuffix(".__init__"): file for name, file in files.items()}
    graph = {}
    for name, file in files.items():
        imported = set()
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                submodules = [f"{node.module}.{alias.name}" for alias in node.names]
                imported |= {each if each in files else node.module for each in submodules}
        graph[name] = imported & files.keys() - {name}
    return graph


def test_no_files_import_each_other():
    TopologicalSorter(imports_by_module(ROOT / "src")).prepare()


def test_a_circle_is_noticed(tmp_path):
    (tmp_path / "a.py").write_text("import b")
    (tmp_path / "b.py").write_text("def later():\n    from a import name")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_by_module(tmp_path)).prepare()
