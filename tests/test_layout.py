"""Imports point one way and never in a circle, wherever in a file they stand."""

import ast
import dataclasses
import graphlib
import inspect

import pytest

import enhance
from enhance.methods.settings import METHODS
from tests.pictures import ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "enhance").rglob("*.py")
}
# What each part must not import, anything within it included.
LAYERS = ["cli", "api", "review", "batch", "formats", "pixels", "metadata"]
FORBIDDEN = {part: " ".join([*LAYERS[:index], "training"]) for index, part in enumerate(LAYERS)}
for part in ("formats", "pixels", "metadata"):
    FORBIDDEN[part] += " methods"
_WORK = "batch.loop batch.pipeline batch.executors"
FORBIDDEN |= {
    "batch.pipeline": "batch.loop batch.executors",
    "batch.executors": "batch.loop batch.pipeline",
    "batch.destinations": _WORK,
    "batch.record": f"{_WORK} batch.destinations",
    "batch.plan": f"{_WORK} batch.destinations batch.record",
    "batch.system": f"{_WORK} batch.destinations batch.record batch.plan",
    "picture": " ".join([*LAYERS, "methods", "training"]),
    "methods": " ".join([*LAYERS, "picture", "catalog", "training"]),
    "methods.core": " ".join(f"methods.{method.name}" for method in METHODS),
    "methods.series": " ".join(f"methods.{method.name}" for method in METHODS),
    "methods.fixes": "methods.auto methods.series",
    "training": " ".join(LAYERS),
}


def imports(module):
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


GRAPH = {module: set(imports(module)) & FILES.keys() for module in FILES}


def within(module, part):
    return f"{module}.".startswith(f"enhance.{part}.")


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_point_one_way(part):
    used = {name for module in FILES if within(module, part) for name in GRAPH[module]}
    assert used
    assert [name for name in used for other in FORBIDDEN[part].split() if within(name, other)] == []


def test_the_system_folder_knows_no_pictures():
    used = {name for module in FILES if within(module, "batch.system") for name in GRAPH[module]}
    parts = "formats", "catalog", "methods"
    assert [name for name in used for part in parts if within(name, part)] == []


def test_only_the_command_and_training_know_click():
    users = {module for module in FILES if any(n.startswith("click") for n in imports(module))}
    assert {module.split(".")[1] for module in users} == {"cli", "training"}


def test_each_folder_says_what_it_is_for():
    for folder in {path.parent for path in FILES.values()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))


@pytest.mark.parametrize("method", METHODS)
def test_a_function_has_its_methods_settings_and_defaults(method):
    _, *keywords = inspect.signature(getattr(enhance, method.name)).parameters.values()
    expected = {field.name: field.default for field in dataclasses.fields(method)}
    expected |= {"strength": 1, "channels": "bgr"}
    assert {keyword.name: keyword.default for keyword in keywords} == expected
