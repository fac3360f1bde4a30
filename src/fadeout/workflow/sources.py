"""The files and packages that a job can run, found from its source without running it.

A file leads on to whatever it names:

- the modules that it imports, at its top or inside a function, but not for type checking alone;
- a module named in full in a string, as for `import_module("fadeout.wkb")` or in generated source;
- a file of the package or the workflow named in a string, as in `Path(__file__).with_name("driver.py")`.

A field of an f-string stands for any name. Whatever is loaded in another way is missed, so the tests watch
what real jobs open.
"""

import ast
import re
from dataclasses import dataclass, field
from fnmatch import filter as matching
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

from fadeout.workflow.location import PACKAGE, ROOT

STEPS = PACKAGE / "workflow"
MODULE = re.compile(r"\b(fadeout(?:\.[\w*]+)+)(?: import \(?([\w,\s]+))?")
FILE = re.compile(r"[\w*./-]+\.\w+")


@dataclass
class _Names:
    """The modules that a file imports as it loads and those that it may import later, and other files."""

    eager: set[str] = field(default_factory=set)
    lazy: set[str] = field(default_factory=set)
    files: set[str] = field(default_factory=set)


def sources(step: str, *files: Path) -> tuple[set[Path], set[str]]:
    """The files that `step` can read when given `files`, and the top-level modules that these import.

    A package's `__init__` on the way to one of its modules is only loaded, and none of its functions is
    called. So its lazy exports lead nowhere, and likewise the choice of step in `step.py`.
    """
    seen: set[tuple[Path, bool]] = set()
    packages: set[str] = set()
    waiting = [
        (STEPS / "step.py", False),
        *((file, True) for file in (STEPS / f"{step.replace('.', '/')}.py", *files)),
    ]
    while waiting:
        if (entry := waiting.pop()) in seen:
            continue
        seen.add(entry)
        file, called = entry
        # A script that a module names is copied or quoted. Only those among `files` are run.
        names = _names(file) if _in_library(file) or file in files else _Names()
        waiting += [(parent, False) for parent in _packages_above(file)]
        for module in names.eager | names.lazy if called else names.eager:
            packages.add(module.partition(".")[0])
            # A result may offer to plot itself, but only a figure takes up the offer.
            waiting += [
                (found, True)
                for found in _module_files(module)
                if module in names.eager or step.endswith("draw") or not _draws(found)
            ]
        if called:
            waiting += [(found, True) for name in names.files for found in _named_files(name, file.parent)]
    return {file for file, _ in seen}, packages - {"fadeout"}


@cache
def _in_library(file: Path) -> bool:
    return file.is_relative_to(PACKAGE) and not file.is_relative_to(PACKAGE / "bundle")


@cache
def _draws(file: Path) -> bool:
    return any(module.partition(".")[0] == "matplotlib" for module in _names(file).eager)


@cache
def _names(file: Path) -> _Names:
    names = _Names()

    def visit(node: ast.AST, modules: set[str]) -> None:
        match node:
            case ast.Name() | ast.Load():
                pass  # half of all nodes
            case ast.Import():
                modules.update(alias.name for alias in node.names)
            case ast.ImportFrom():
                package = ".".join(("fadeout", *file.parent.relative_to(PACKAGE).parts)) if node.level else ""
                base = resolve_name("." * node.level + (node.module or ""), package)
                modules.update(f"{base}.{alias.name}" for alias in node.names)
            case ast.Constant(str(text)):
                read(text)
            case ast.Expr(ast.Constant()):
                pass  # a docstring
            case ast.If(ast.Name("TYPE_CHECKING")):
                for child in node.orelse:
                    visit(child, modules)
            case ast.JoinedStr(parts):
                read("".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in parts))
            case _:
                for inner in ast.iter_child_nodes(node):
                    visit(inner, names.lazy if isinstance(node, ast.FunctionDef) else modules)

    def read(text: str) -> None:
        for module, members in MODULE.findall(text):
            if _module_files(module) != [PACKAGE / "__init__.py"]:
                names.lazy.update([module, *(f"{module}.{name}" for name in re.findall(r"\w+", members))])
        if FILE.fullmatch(text):
            names.files.add(text)

    if file.suffix == ".py":
        visit(ast.parse(file.read_bytes(), str(file)), names.eager)
    return names


@cache
def _module_files(module: str) -> list[Path]:
    """The file that defines `module`, which may end in the name of a member or hold a `*`."""
    top, *parts = module.split(".")
    for depth in range(len(parts), -1, -1) if top == "fadeout" else ():
        stem = "/".join([".", *parts[:depth]])
        if found := [*PACKAGE.glob(f"{stem}/__init__.py"), *(PACKAGE.glob(f"{stem}.py") if depth else ())]:
            return found
    return []


@cache
def _packages_above(file: Path) -> list[Path]:
    folders = file.relative_to(PACKAGE).parents if _in_library(file) else ()
    return [marker for folder in folders if (marker := PACKAGE / folder / "__init__.py").is_file()]


@cache
def _named_files(name: str, folder: Path) -> list[Path]:
    """The files called `name` in `folder`, or failing that anywhere, unless the name is only a suffix."""
    found = [Path(file) for file in matching(_shipped(), f"*/{name}")]
    beside = [file for file in found if file.parent == folder]
    return beside if beside or name.startswith("*") else found


@cache
def _shipped() -> list[str]:
    library = filter(_in_library, PACKAGE.rglob("*.*"))
    files = [*library, *(ROOT / "scripts").rglob("*.*"), *(ROOT / "workflow").rglob("*.*")]
    return [str(file) for file in files if "__pycache__" not in file.parts and not file.name.startswith(".")]
