"""Packages enter each other by their public names. The order of the layers is import-linter's to check."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
MOST_PRIVATE_IMPORTS = 25


def private_imports(path, module):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            package, *rest = [*module[: -node.level], *(node.module.split(".") if node.module else []), ""]
            names = [*rest, *(alias.name for alias in node.names)]
            if package not in ("", "_core", module[0]) and any(name.startswith("_") for name in names):
                yield f"{path.relative_to(ROOT)}:{node.lineno}"


def test_few_imports_reach_into_another_package():
    found = set()
    for folder, top in ((ROOT / "cfpimaging", ROOT / "cfpimaging"), (ROOT / "operators", ROOT)):
        for path in folder.rglob("*.py"):
            found.update(private_imports(path, path.relative_to(top).with_suffix("").parts))
    assert 0 < len(found) <= MOST_PRIVATE_IMPORTS, sorted(found)
