"""The package keeps the shape that docs/architecture.md describes."""

import ast
import re
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions

import pytest

from shrinkzoo.models import notices
from shrinkzoo.models.components.volatility import LAWS, VOLATILITIES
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
                # In `from . import name`, the name may also be one that the package defines.
                places = [target, (*target, "__init__"), *([] if path else [(*package, "__init__")])]
                yield next((place for place in places if place in SOURCES), target)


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
    order = TopologicalSorter({module: set(imports(module)) for module in SOURCES}).static_order()
    assert set(order) == set(SOURCES)  # A cycle raises an error that lists its modules.


def names_branched_on(tree):
    """Each name of a form or a volatility model that the code branches on, with the test that does so."""
    for test in ast.walk(tree):
        is_prefix = isinstance(test, ast.Call) and ast.unparse(test.func).endswith(("startswith", "endswith"))
        if not (is_prefix or isinstance(test, ast.Compare | ast.Match)):
            continue
        parts = (
            [test.subject, *(case.pattern for case in test.cases)] if isinstance(test, ast.Match) else [test]
        )
        text = " ".join(map(ast.unparse, parts))
        words = {node.value for part in parts for node in ast.walk(part) if isinstance(node, ast.Constant)}
        for name in words & {*FORMS, *LAWS}:
            # These two are also a variable and a dim of the result, which the code may look for.
            if name not in ("correlation", "factor") or re.search(r"(\b|_)form(\b|_)", text):
                yield name, text


def test_no_file_tests_the_name_of_a_form_or_a_volatility_model():
    assert not {module: found for module, tree in SOURCES.items() if (found := [*names_branched_on(tree)])}


@pytest.mark.parametrize("name", [*FORMS, *LAWS])
@pytest.mark.parametrize(
    "code",
    [
        "design.form == {!r}",
        "fit.form.name in ('other', {!r})",
        "attrs['form'].startswith({!r})",
        "match form:\n case {!r}: pass",
    ],
)
def test_a_planted_test_of_a_name_is_found(code, name):
    assert [found for found, _ in names_branched_on(ast.parse(code.format(name)))] == [name]


def test_no_file_tests_the_class_of_a_form_or_a_volatility_model():
    # The conjugate VAR has closed forms, whose functions must refuse any other model.
    kinds = [*(type(form) for name, form in FORMS.items() if name != "conjugate"), *VOLATILITIES]
    pattern = "|".join(kind.__name__ for kind in kinds)
    for module, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
                assert not re.search(rf"\b({pattern})\b", ast.unparse(node.args[1])), (module, node.lineno)


def nodes(*kinds):
    """Every node of those kinds in the source, with its file."""
    for module, tree in SOURCES.items():
        yield from (("/".join(module), node) for node in ast.walk(tree) if isinstance(node, kinds))


def absolute_imports():
    """Each dotted name that a file imports without a leading dot, with that file."""
    for file, node in nodes(ast.Import, ast.ImportFrom):
        if isinstance(node, ast.Import):
            yield from ((file, alias.name) for alias in node.names)
        elif not node.level:
            yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


def dotted_names():
    """What files import, and the attributes that they read."""
    yield from absolute_imports()
    yield from ((file, ast.unparse(node)) for file, node in nodes(ast.Attribute))


def test_no_class_name_is_defined_twice():
    files = defaultdict(list)
    for file, node in nodes(ast.ClassDef):
        is_scratch_record = file.startswith("models/gibbs/") and node.name.startswith("_")
        if not is_scratch_record:
            files[node.name].append(file)
    assert not {name: found for name, found in files.items() if len(found) > 1}


def test_every_warning_is_raised_by_notices_with_one_of_our_classes():
    direct = {(file, name) for file, name in dotted_names() if name.startswith("warnings.warn")}
    # A backtest raises again the warnings that it recorded in its fits, which may be any library's.
    assert direct == {
        ("models/notices", "warnings.warn"),
        ("models/evaluate/notices", "warnings.warn_explicit"),
    }
    ours = {kind.__name__ for kind in notices.ShrinkzooWarning.__subclasses__()}
    calls = [
        (file, call) for file, call in nodes(ast.Call) if ast.unparse(call.func) in ("warn", "notices.warn")
    ]
    assert calls
    assert not [(file, call.lineno) for file, call in calls if ast.unparse(call.args[0]) not in ours]


def test_every_imported_package_is_declared():
    def normalised(requirement):
        return re.match(r"[\w.-]+", requirement).group().lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for_users = [
        names for extra, names in project["optional-dependencies"].items() if extra not in ("dev", "docs")
    ]
    declared = {normalised(name) for names in [project["dependencies"], *for_users] for name in names}
    imported = {name.partition(".")[0] for _, name in absolute_imports()}
    providers = packages_distributions()
    assert not {
        package
        for package in imported - sys.stdlib_module_names - {"shrinkzoo"}
        if declared.isdisjoint(map(normalised, providers.get(package, [package])))
    }


def test_one_file_uses_the_private_api_of_numba():
    private = re.compile(r"numba\.(core|cpython|misc|np|parfors|_\w+)\b(?<!__version__)")
    files = {file for file, name in dotted_names() if private.match(name)}
    assert len(files) == 1, files
