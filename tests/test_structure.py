"""The layers, the shape of the code, and the documentation of the public names."""

import ast
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import mne_stftd as st
from mne_stftd.accessor import Accessor

PACKAGE = Path(st.__file__).parent
LAYERS = [
    {"_version", "solvers", "utils", "penalties"},
    {"recording", "io", "viz"},
    {"time_frequency", "source"},
    {"decomposition", "rhythms", "pursuit", "erbd", "fusion", "group"}
    | {"simulation", "datasets"},
    {"accessor", "app", "__init__", "__main__"},
]
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names}


def module_name(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


TREES = {
    path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")
}


def imported_by(path):
    """Yield the full name of all that a module imports, anywhere in its code."""
    package = module_name(path.with_name("__init__.py"))
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports():
    """Yield each module's top folder with the full name of all that it imports."""
    for path in TREES:
        top = path.relative_to(PACKAGE).with_suffix("").parts[0]
        yield from ((top, name) for name in imported_by(path))


def test_imports_point_down():
    internal = [
        (top, name.split(".")[1])
        for top, name in imports()
        if name.startswith("mne_stftd.")
    ]
    assert len(internal) > 50
    assert [pair for pair in internal if LAYER_OF[pair[1]] > LAYER_OF[pair[0]]] == []


def test_solvers_know_nothing_of_mne():
    used = {name for top, name in imports() if top == "solvers"}
    assert [
        name for name in used if re.match(r"mne(\.|$|_stftd\.(?!solvers))", name)
    ] == []


def test_only_mnes_public_api_is_used():
    assert [
        name for _, name in imports() if name.startswith("mne.") and "._" in name
    ] == []


def test_no_import_cycle():
    modules, graph = set(map(module_name, TREES)), {}
    for path in TREES:
        # A name is a module itself, or else something in one.
        graph[module_name(path)] = modules & {
            name if name in modules else name.rpartition(".")[0]
            for name in imported_by(path)
        }
    assert sum(map(len, graph.values())) > len(graph)
    TopologicalSorter(graph).prepare()


def test_no_folder_is_a_heap():
    sizes = Counter(path.parent for path in TREES)
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_results_have_few_bases_and_each_is_shared():
    exported = [getattr(st, name) for name in st.__all__]
    lineages = [
        [base for base in cls.__mro__ if base.__module__.startswith("mne_stftd")]
        for cls in exported
        if inspect.isclass(cls)
    ]
    assert max(map(len, lineages)) <= 6
    users = Counter(base for lineage in lineages for base in lineage[1:])
    assert min(users.values()) >= 2


def test_every_result_that_can_be_saved_is_exported():
    saved = {
        node.value.value
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "_KIND"
    }
    assert saved == {name for name in st.__all__ if inspect.isclass(getattr(st, name))}


def test_no_variable_is_named_own():
    named = [
        f"{path.name}:{node.lineno}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if "own" in (getattr(node, "id", None), getattr(node, "arg", None))
    ]
    assert named == []


def public_callables():
    exported = [getattr(st, name) for name in st.__all__ if not name.startswith("_")]
    for module in (st.penalties, st.simulation, st.datasets):
        exported.remove(module)
        exported += [getattr(module, name) for name in module.__all__]
    methods = [
        method
        for owner in (*exported, Accessor)
        if inspect.isclass(owner)
        for name, method in inspect.getmembers(owner, inspect.isfunction)
        if not name.startswith("_")
    ]
    return exported + methods


@pytest.mark.parametrize("function", public_callables(), ids=lambda f: f.__qualname__)
def test_docstrings_match_signatures(function):
    documented = [
        p.name.lstrip("*")
        for p in NumpyDocString(inspect.getdoc(function))["Parameters"]
    ]
    assert documented == [
        name for name in inspect.signature(function).parameters if name != "self"
    ]
