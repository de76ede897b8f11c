import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"]


def test_the_wheel_lists_every_package():
    found = [
        ".".join([name, *file.parent.relative_to(ROOT / folder).parts])
        for name, folder in FOLDERS.items()
        for file in (ROOT / folder).rglob("__init__.py")
    ]
    assert sorted(found) == sorted(PROJECT["tool"]["setuptools"]["packages"])


def test_every_import_is_a_declared_dependency():
    extras = PROJECT["project"]["optional-dependencies"]
    needs = [*PROJECT["project"]["dependencies"], *extras["dask"], *extras["openhtf"]]
    declared = {re.match(r"[\w-]+", need)[0].lower().replace("-", "_") for need in needs}
    # These come with a declared one; pytest loads its own plugin.
    declared |= {"grpcio", "protobuf", "pydantic_core", "markupsafe", "pytest", "pluggy"}
    imported = set()
    for file in (file for folder in FOLDERS.values() for file in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    owners = packages_distributions()
    assert "numpy" in imported
    assert not [
        module
        for module in (imported - set(FOLDERS)) & set(owners)
        if not declared & {owner.lower().replace("-", "_") for owner in owners[module]}
    ]


@pytest.mark.parametrize("words", [["--help"], ["campaign", "--help"]])
def test_help_loads_no_heavy_library(words):
    script = f"import sys, hiltest.cli; hiltest.cli.main({words}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "Usage:" in loaded
    assert not {"numpy", "scipy", "matplotlib", "PySide6"} & set(loaded)
