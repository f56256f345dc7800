import ast
import re
from functools import cache
from pathlib import Path

import pytest

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[1]
TABLE = (ROOT / "docs" / "architecture.md").read_text().partition("| Folder |")[0]
LAYERS = re.findall(r"^\| `(\w+)` \|", TABLE, re.M)


@cache
def imports():
    return list(_imports())


def _imports():
    """Each layer with every module that it imports."""
    for path in (ROOT / "testbed").glob("*/**/*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield layer, node.module.split(".")


def test_the_table_lists_every_package():
    assert set(LAYERS) == {path.parent.name for path in (ROOT / "testbed").glob("*/__init__.py")}


def test_no_layer_imports_a_later_one():
    inner = {
        (layer, name[1])
        for layer, name in imports()
        if name[0] == "testbed" and name[1:2] and name[1] in LAYERS
    }
    assert ("replay", "dynamics") in inner
    assert {
        (user, used) for user, used in inner if LAYERS.index(used) > LAYERS.index(user)
    } == set()
    assert ("replay", "dispatch") not in inner


def test_heavy_libraries_keep_to_their_layers():
    for library, layers in {"pyomo": {"dispatch"}, "torch": {"surrogate"}, "rich": {"cli"}}.items():
        assert {layer for layer, name in imports() if name[0] == library} == layers


def test_the_package_never_imports_what_it_is_compared_with():
    """ANDES is under the GPL."""
    assert not {name[0] for _, name in imports()} & {"andes", "jax", "egret", "pypsa", "validation"}


@pytest.mark.parametrize("layer", LAYERS)
def test_the_quick_tier_has_a_test_of_each_layer(layer):
    folder = ROOT / "tests" / ("readers/case" if layer == "case" else layer)
    assert any("pytest.mark.quick" in path.read_text("utf-8") for path in folder.rglob("*.py"))
