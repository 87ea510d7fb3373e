import ast
import graphlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import tropo_xr as tx

from .interface import RELEASED, interface

PACKAGE = Path(tx.__file__).parent
# A part may import only from those before it.
LAYERS = """version errors base itu maps tables records orbits coverage sites prediction synthesis service
cluster store stats network studies report cli __main__""".split()  # noqa: SIM905


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *inner in (name.split(".") for name in imports(path)):
            assert top != "itur"
            if top == "tropo_xr":
                assert LAYERS.index(inner[0] if inner else "report") <= LAYERS.index(layer), (
                    f"{path} imports {inner}"
                )


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def test_no_modules_import_each_other():
    """Imports inside functions and under TYPE_CHECKING count too."""
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}

    def home(name):
        while name and name not in paths:
            name = name.rpartition(".")[0]
        return name

    graph = {name: set(map(home, imports(path))) - {"", name} for name, path in paths.items()}
    assert "tropo_xr.synthesis.engine" in graph["tropo_xr.synthesis.run"]  # inside a function
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module_name(path))
    assert "Recipe" in homes
    assert not {name: modules for name, modules in homes.items() if len(modules) > 1}


@pytest.mark.slow
def test_no_package_uses_a_private_name_of_another():
    for path in PACKAGE.rglob("*.py"):
        layer, imported = path.relative_to(PACKAGE).parts[0], set()
        for top, *inner in (name.split(".") for name in imports(path)):
            if top == "tropo_xr" and inner and inner[0] != layer:
                assert not any(re.match("_[^_]", part) for part in inner), f"{path} imports {inner}"
                imported.add(inner[-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in imported:
                assert not re.match("_(?!_|fields$)", node.attr), (
                    f"{path} uses {node.value.id}.{node.attr}"
                )


def test_the_top_level_holds_packages():
    assert {path.name for path in PACKAGE.glob("*.py")} == {
        "__init__.py",
        "__main__.py",
        "errors.py",
        "version.py",
    }


def test_the_released_interface_is_whole():
    lines = RELEASED.read_text().splitlines(), interface()
    # No caller sees the name of a command's positional argument.
    released, now = (
        {re.sub(r"^(tropo-xr .*)<\w+>", r"\1<>", line) for line in some} for some in lines
    )
    assert not released - now
    for line in now:  # a new argument of a released function or command must not be needed
        if (
            line.endswith(" is required")
            and (argument := line.removesuffix(" is required")) not in released
        ):
            owner = re.sub(r"\(.*| [-<].*", "", argument)
            assert not {owner, f"{owner} --help"} & released, line


@pytest.mark.slow
def test_numba_loads_only_where_series_are_computed():
    script = "import sys, tropo_xr as tx; link = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35);"
    script += "tx.synthesize(link, '1d'), tx.predict(link, 1); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_every_public_name_exists_and_no_module_shadows_a_function():
    functions = {name for name in tx.__all__ if callable(getattr(tx, name))}
    assert {"links", "synthesize", "write", "predict"} <= functions
    assert not functions & set(LAYERS)
    for module in (tx, tx.stats, tx.report, tx.maps):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_help_imports_nothing_heavy():
    script = "import sys, tropo_xr.cli as c; c.parser().format_help();"
    script += "print({'numpy', 'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.slow
def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would be, which stops root as well."""
    shutil.copytree(PACKAGE, tmp_path / "tropo_xr", ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(tmp_path.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = os.environ | dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home")
    )
    script = (
        "import tropo_xr as tx; link = tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35);"
        "print(tx.__file__, tx.stats.exceeded(tx.synthesize(link, '1d', seed=1).total, 1).values)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    here = tx.stats.exceeded(
        tx.synthesize(tx.links(lat=43.6, lon=1.44, frequency=20, elevation=35), "1d", seed=1).total,
        1,
    )
    assert output == f"{tmp_path / 'tropo_xr/__init__.py'} {here.values}\n"
