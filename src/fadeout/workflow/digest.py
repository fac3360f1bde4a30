"""A digest of the code behind a step, since Snakemake does not notice edits to imported modules."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from fadeout.workflow.location import PACKAGE


def code_digest(*files: Path) -> str:
    """Hash `files` and every fadeout module that they import, however indirectly or lazily."""
    found, waiting = set(), list(files)
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _read(file)[1]
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in found))).hexdigest()[:16]


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    source = file.read_bytes()
    modules = _imports(ast.parse(source, str(file))) if file.suffix == ".py" else ()
    return hashlib.sha256(source).digest(), [path for module in modules for path in _files(module)]


def _imports(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _files(module: str) -> Iterator[Path]:
    """The files that importing `module` runs, but for the top `__init__`, which only exports lazily."""
    top, *parts = module.split(".")
    for depth in range(1, len(parts) + 1 if top == "fadeout" else 0):
        stem = PACKAGE.joinpath(*parts[:depth])
        yield from (path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file())
