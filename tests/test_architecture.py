"""The package keeps the shape that docs/architecture.md describes."""

import ast
import re
from graphlib import TopologicalSorter

from shrinkzoo.models.components.volatility import LAWS
from shrinkzoo.models.forms import FORMS
from support import ROOT

SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for top in ("models", "sparsify")
    for path in (ROOT / top).rglob("*.py")
}


def imports(module):
    """The modules of ours that one imports, also inside its functions."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("shrinkzoo")):
            package = module[: -node.level] if node.level else ()
            path = (node.module or "").removeprefix("shrinkzoo").removeprefix(".")
            for name in [path] if path else [alias.name for alias in node.names]:
                target = (*package, *name.split("."))
                yield target if target in SOURCES else (*target, "__init__")


def test_a_folder_imports_only_from_those_listed_before_it():
    rows = re.findall(r"^\| (`\w+/`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    folders = re.findall(r"`(\w+)/`", " ".join(rows))
    assert set(folders) == {module[1] for module in SOURCES if len(module) > 2}

    def floor(module):
        return folders.index(module[1]) if len(module) > 2 else -1

    # `sparsify` comes last, and may import from all of `models`.
    for module in {module for module in SOURCES if module[0] == "models"} - {("models", "__init__")}:
        for target in imports(module):
            assert target[0] == "models" and floor(target) <= floor(module), (module, target)


def test_no_modules_import_each_other():
    assert len(
        list(TopologicalSorter({module: set(imports(module)) for module in SOURCES}).static_order())
    ) == len(SOURCES)


def test_no_file_tests_the_name_of_a_form_or_a_volatility_model():
    names = {*FORMS, *LAWS} - {"correlation", "factor"}  # Which are also a variable and a dim of the result.
    for module, tree in SOURCES.items():
        for test in (node for node in ast.walk(tree) if isinstance(node, ast.Compare | ast.MatchValue)):
            words = {node.value for node in ast.walk(test) if isinstance(node, ast.Constant)}
            assert not words & names, (module, ast.unparse(test))
