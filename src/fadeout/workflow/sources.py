"""The files and packages that a job depends on, found from its source without running it.

A Python file depends on

- the modules that it imports, at its top or inside a function, but not for type checking alone;
- the files in its own folder that it names in a string, such as "driver.py" or "*.py".

A file that is loaded in any other way is missed, so the tests compare these with what real jobs open.
"""

import ast
import re
from dataclasses import dataclass, field
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

from fadeout.workflow.location import PACKAGE

STEPS = PACKAGE / "workflow"
FILE_NAME = re.compile(r"\*?[\w.-]{0,99}\.\w{1,9}")


@dataclass
class _Names:
    """The modules that a file imports as it loads and those that it may import later, and other files."""

    eager: set[str] = field(default_factory=set)
    lazy: set[str] = field(default_factory=set)
    files: set[Path] = field(default_factory=set)


def sources(step: str, *files: Path) -> tuple[set[Path], set[str]]:
    """The files that `step` can read when given `files`, and the top-level modules that these import.

    To import one module of a package, Python loads the package's `__init__` and whatever that imports, but
    the job calls none of their functions. So the imports inside those functions are not followed. This keeps
    a table that uses one method independent of the others, which the registry of methods imports on demand.
    """
    seen: set[tuple[Path, bool]] = set()
    packages: set[str] = set()
    waiting = [(file, True) for file in (STEPS / "step.py", STEPS / f"{step.replace('.', '/')}.py", *files)]
    while waiting:
        if (entry := waiting.pop()) in seen:
            continue
        seen.add(entry)
        file, called = entry
        names = _names(file)
        waiting += [(parent, False) for parent in _packages_above(file)]
        for module in names.eager | names.lazy if called else names.eager:
            packages.add(module.partition(".")[0])
            found = _module_file(module)
            # A result imports the plotting code in its `plot` method, which only figures call.
            if found and (module in names.eager or step.endswith("draw") or not _draws(found)):
                waiting.append((found, called))
        if called:
            waiting += [(named, True) for named in names.files]
    return {file for file, _ in seen}, packages - {"fadeout"}


@cache
def _draws(file: Path) -> bool:
    return any(module.partition(".")[0] == "matplotlib" for module in _names(file).eager)


@cache
def _names(file: Path) -> _Names:
    names = _Names()

    def visit(node: ast.AST, modules: set[str]) -> None:
        match node:
            case ast.Name() | ast.Load():
                pass  # half of all nodes, so skipping them saves time
            case ast.Import():
                modules.update(alias.name for alias in node.names)
            case ast.ImportFrom():
                package = ".".join(("fadeout", *file.parent.relative_to(PACKAGE).parts)) if node.level else ""
                base = resolve_name("." * node.level + (node.module or ""), package)
                modules.update(f"{base}.{alias.name}" for alias in node.names)
            case ast.Constant(str(text)) if FILE_NAME.fullmatch(text):
                names.files.update(filter(Path.is_file, file.parent.glob(text)))
            case ast.If(ast.Name("TYPE_CHECKING")):
                # In an `__init__`, these imports declare the names that its `__getattr__` imports on demand.
                for child in node.body if file.name == "__init__.py" else ():
                    visit(child, names.lazy)
                for child in node.orelse:
                    visit(child, modules)
            case _:
                for inner in ast.iter_child_nodes(node):
                    visit(inner, names.lazy if isinstance(node, ast.FunctionDef) else modules)

    if file.suffix == ".py":
        visit(ast.parse(file.read_bytes(), str(file)), names.eager)
    return names


@cache
def _module_file(module: str) -> Path | None:
    """The file of this package that defines `module`, which may end in the name of a member."""
    top, *parts = module.split(".")
    for depth in range(len(parts), -1, -1) if top == "fadeout" else ():
        stem = PACKAGE.joinpath(*parts[:depth])
        for file in stem / "__init__.py", stem.with_suffix(".py"):
            if file.is_file():
                return file
    return None


@cache
def _packages_above(file: Path) -> list[Path]:
    """The `__init__` of each package that holds `file`. A script is in none, even when it is installed."""
    marker = file.parent / "__init__.py"
    return [marker, *_packages_above(file.parent)] if marker.is_file() else []
