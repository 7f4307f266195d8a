"""No modules import each other, directly or through others: not inside a function, and not for types alone."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support import PACKAGES, ROOT


def import_graph(sources):
    """From each module's source, the modules among them that it imports."""

    def imported(node):
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        assert not node.level, "imports are absolute"
        names = [f"{node.module}.{alias.name}" for alias in node.names]
        return [name if name in sources else node.module for name in names]

    return {
        module: {
            name
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.Import | ast.ImportFrom)
            for name in imported(node)
            if name in sources
        }
        for module, source in sources.items()
    }


def test_the_source_has_no_cycle_of_imports():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    names = [".".join(["kilocast", *path.relative_to(ROOT).with_suffix("").parts]) for path in paths]
    graph = import_graph(
        {name.removesuffix(".__init__"): path.read_text() for name, path in zip(names, paths, strict=True)}
    )
    assert "kilocast.stream.engine.engine" in graph["kilocast.stream.engine"]
    TopologicalSorter(graph).prepare()


def test_an_import_for_types_alone_counts():
    sources = {"p.a": "from p import b", "p.b": "if TYPE_CHECKING:\n    from p.a import A"}
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(sources)).prepare()
