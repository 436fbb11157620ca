"""What `lint-imports` cannot hold."""

import ast
import importlib

from helpers import ROOT

SOURCES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in (ROOT / "goc3solve").rglob("*.py")}


def imported_modules(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield from (f"{node.module}.{name.name}".split(".") for name in node.names)


def test_other_packages_import_only_the_modules_that_a_package_offers():
    crossing = {
        (names[1], names[2])
        for path, tree in SOURCES.items()
        for names in imported_modules(tree)
        if names[0] == "goc3solve" and names[1] != path.parts[1] and (ROOT / "goc3solve" / names[1]).is_dir()
    }
    packages = [path.parts[1] for path in SOURCES if path.parts[2:] == ("__init__.py",)]
    offered = {(name, module) for name in packages for module in importlib.import_module(f"goc3solve.{name}").__all__}
    assert crossing == offered
