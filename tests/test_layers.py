"""Packages enter each other by their public names. The order of the layers is import-linter's to check."""

import ast
import graphlib
import re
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


def test_no_modules_of_ct_import_each_other_in_a_circle():
    graph = {}
    for path in (ROOT / "cfpimaging/ct").rglob("*.py"):
        graph[path] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                place = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for each in (place / alias.name for alias in node.names):
                    files = each.with_suffix(".py"), place.with_suffix(".py"), place / "__init__.py"
                    graph[path].add(next(filter(Path.exists, files)))
    assert sum(map(len, graph.values())) > 100
    graphlib.TopologicalSorter(graph).prepare()  # it raises on a cycle


def test_a_cone_beam_is_told_by_its_type_only_where_it_enters():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "cfpimaging").rglob("*.py"))
    assert 0 < len(re.findall(r"isinstance\(.*ConeBeam", source)) <= 2
