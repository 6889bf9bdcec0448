"""A Sphinx extension that writes a page for every name in the public modules' `__all__`."""

import inspect
import re
import shutil
from functools import cache
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

from shrinkzoo.models.priors import Prior

FOLDER = "api"


@cache
def public_modules() -> list[str]:
    """The two packages, and the modules that they export."""
    found = []
    for package in ("shrinkzoo.models", "shrinkzoo.sparsify"):
        module = import_module(package)
        found.append(package)
        found += [f"{package}.{name}" for name in module.__all__ if inspect.ismodule(getattr(module, name))]
    return found


@cache
def homes() -> dict[str, str]:
    """For each public path, that of its page. What two modules export has one page, in the first."""
    first: dict[int, str] = {}
    found = {}
    for path in public_modules():
        module = import_module(path)
        for name in sorted(module.__all__, key=str.lower):
            found[f"{path}.{name}"] = first.setdefault(id(getattr(module, name)), f"{path}.{name}")
    return found


def short(path: str) -> str:
    return path.removeprefix("shrinkzoo.")


def heading(path: str) -> str:
    return f"{short(path)}\n{'=' * len(short(path))}\n"


def module_page(path: str) -> str:
    members = [home for export, home in homes().items() if export.rpartition(".")[0] == path]
    # Modules and objects that live elsewhere are in the table, but not under this page in the sidebar.
    own = [home for home in members if home.rpartition(".")[0] == path and home not in public_modules()]
    lines = [heading(path), f".. automodule:: {path}\n"]
    lines += [".. currentmodule:: shrinkzoo\n", ".. autosummary::", "   :nosignatures:\n"]
    lines += [f"   ~{short(home)}" for home in members]
    lines += ["\n.. toctree::", "   :hidden:\n", *(f"   {home.rpartition('.')[2]} <{home}>" for home in own)]
    return "\n".join(lines)


def constructor(cls: type) -> str:
    """The arguments of `__init__`. Sphinx would take those of `__new__`, which PyMC's step methods define."""
    arguments = list(inspect.signature(cls.__init__).parameters.values())[1:]
    if cls.__init__ is object.__init__ or any(argument.name.startswith("_") for argument in arguments):
        return "()"  # Users subclass it or are handed one.
    return str(inspect.Signature([argument.replace(annotation=argument.empty) for argument in arguments]))


def member_options(cls: type) -> list[str]:
    # What a class inherits from another library is documented there.
    foreign = [base.__name__ for base in cls.__mro__ if not base.__module__.startswith("shrinkzoo.")]
    options = ["   :members:", f"   :inherited-members: {', '.join(foreign)}"]
    if Prior in cls.__mro__[1:]:
        # Only a prior's author needs these, and finds them under Prior.
        options.append("   :exclude-members: build, features, kernel")
    return options


def object_page(path: str) -> str:
    module, _, name = path.rpartition(".")
    member = getattr(import_module(module), name)
    lines = [heading(path), f".. currentmodule:: {module}\n"]
    if inspect.isclass(member):
        lines += [f".. autoclass:: {name}{constructor(member)}", *member_options(member)]
    else:
        lines.append(f".. auto{'function' if callable(member) else 'data'}:: {name}")
    return "\n".join(lines)


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, FOLDER)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for path in {*public_modules(), *homes().values()}:
        page = module_page(path) if path in public_modules() else object_page(path)
        (folder / f"{path}.rst").write_text(page + "\n", "utf-8")


def link_index(app: Sphinx, docname: str, source: list[str]) -> None:
    """Link the names in reference.md to their pages."""
    if docname != "reference":
        return
    sections = [link_section(section) for section in source[0].split("\n## ")]
    modules = "\n".join(f"{FOLDER}/{path}" for path in public_modules())
    source[0] = "\n## ".join(sections) + f"\n```{{toctree}}\n:hidden:\n\n{modules}\n```\n"


def link_section(section: str) -> str:
    """A name belongs to the module named last before it, at first in the section's heading."""
    module = None

    def link(span: re.Match[str]) -> str:
        nonlocal module
        if f"shrinkzoo.{span[1]}" in public_modules():
            module = page = f"shrinkzoo.{span[1]}"
        else:
            page = homes().get(f"{module}.{span[1]}")
        return f"[{span[0]}]({FOLDER}/{page}.rst)" if page else span[0]

    return re.sub(r"`([\w.]+)[^`]*`", link, section)


def resolve_short_name(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Docstrings name objects as a user would: `models.sample`, or `sample` alone."""
    if node.get("refdomain") != "py":
        return None
    for prefix in ("shrinkzoo", "shrinkzoo.models"):
        if home := homes().get(f"{prefix}.{node['reftarget']}"):
            return env.get_domain("py").resolve_xref(
                env, node["refdoc"], app.builder, "obj", home, node, text
            )
    return None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_index)
    app.connect("missing-reference", resolve_short_name)
