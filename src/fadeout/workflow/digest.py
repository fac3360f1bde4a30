"""Digests of the code and the models that a result depends on, for a rule's `params`.

Snakemake does not see imported modules. It also compares inputs by modification time, so it misses an older
file that is moved into place. But it reruns a job whose `params` have changed.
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


@cache
def code_digest(step: str, *files: Path) -> str:
    """Hash every file that `step` can read when given `files`, and the versions of what these import."""
    found, packages = sources(step, *files)
    return _hash(sorted(map(_content, found)), sorted(filter(None, map(_version, packages))))


def model_digest(arguments: Mapping[str, Any], points: Iterable[Mapping[str, Any]] = ()) -> str:
    """Hash the model that `load_model` reads with `arguments`, whatever its file's path or layout.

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
    return hashlib.sha256(repr(values).encode()).hexdigest()


@cache
def _content(file: Path) -> tuple[str, str]:
    """The file's hash, and its path within the project, so that moving the project changes nothing."""
    name = file.relative_to(PACKAGE if file.is_relative_to(PACKAGE) else ROOT)
    return name.as_posix(), hashlib.sha256(file.read_bytes()).hexdigest()


@cache
def _version(package: str) -> str | None:
    """`None` for the standard library, and for a package such as yaml that is installed by another name."""
    try:
        return None if package in sys.stdlib_module_names else f"{package} {version(package)}"
    except PackageNotFoundError:
        return None
