"""Digests of what makes a result, for a rule's `params`.

Snakemake does not see imported modules, and judges an input by its date, which says nothing of an older
file moved into place. It does rerun a job whose `params` have changed.
"""

import hashlib
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from fadeout.errors import InputError
from fadeout.workflow.location import PACKAGE, ROOT
from fadeout.workflow.models import model_file
from fadeout.workflow.sources import sources

# Hexadecimal digits kept: 64 bits tell a file from its own earlier versions, and fit in a line of a log.
DIGITS = 16


@cache
def code_digest(step: str, *files: Path) -> str:
    """Hash every file that `step` can read when given `files`, and the versions of what these import."""
    found, packages = sources(step, *files)
    return _hash(sorted(map(_content, found)), sorted(filter(None, map(_version, packages))))


def model_digest(arguments: Mapping[str, Any], points: Iterable[Mapping[str, Any]] = ()) -> str:
    """Hash the model that `load_model` reads with `arguments`, without its file's place or layout.

    An event that never happens at the file's own values may happen at one of the `points`.
    """
    file = model_file(arguments)
    models = [file.model]
    for point in points if file.model.premises else ():
        with suppress(InputError):  # the job that computes this point reports the error
            models.append(file.at(point))
    # Every field that `==` compares. The description that a table stores leaves some of them out.
    keys = [field.name for field in fields(file.model) if field.compare]
    return _hash(*(_hash(*(getattr(model, key) for key in keys)) for model in models))


def _hash(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:DIGITS]


@cache
def _content(file: Path) -> tuple[str, str]:
    """With its name, since two files may swap contents; but not its place, since a checkout may move."""
    name = file.relative_to(PACKAGE if file.is_relative_to(PACKAGE) else ROOT)
    return name.as_posix(), hashlib.sha256(file.read_bytes()).hexdigest()


@cache
def _version(package: str) -> str | None:
    """`None` for the standard library, and for the readers of models, which go by other names."""
    try:
        return None if package in sys.stdlib_module_names else f"{package} {version(package)}"
    except PackageNotFoundError:
        return None
