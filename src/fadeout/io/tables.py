"""Parquet tables that document their columns and say how they were made."""

import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fadeout.errors import InputError
from fadeout.io.files import atomic

FORMAT_VERSION = 1
PACKAGES = ("fadeout", "numba", "numpy", "pandas", "pyarrow", "scipy", "sympy")


@dataclass(frozen=True)
class Column:
    """What a column holds, and how far a rerun may stray from it.

    Two values agree within `atol + rtol*|value|`, plus a multiple of the standard error in the column
    named by `se`. A column of `draws` changes freely with the seed, and a `diagnostic` with the machine.
    """

    description: str
    rtol: float = 1e-6
    atol: float = 1e-9
    se: str | None = None
    draws: bool = False
    diagnostic: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a Parquet file with their documentation.

    `models` holds each model used, as plain data in the shape of its file, `parameters`
    the values that were set on top of them, and `seed` is `None` where nothing was sampled.
    """

    rows: pd.DataFrame
    columns: Mapping[str, Column]
    models: Sequence[Mapping[str, Any]]
    parameters: Mapping[str, Any]
    seed: int | None = None


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {package: version(package) for package in PACKAGES}


def write_table(path: str | Path, table: Table) -> None:
    """Write `table` atomically. The bytes depend on its content and the package versions alone."""
    data = pa.Table.from_pandas(table.rows, preserve_index=False)
    if undocumented := set(data.column_names) - set(table.columns):
        raise ValueError(f"{path}: no description of the columns {sorted(undocumented)}")
    metadata = {
        "format_version": FORMAT_VERSION,
        "models": list(table.models),
        "parameters": dict(table.parameters),
        "seed": table.seed,
        "versions": versions(),
        "columns": {name: asdict(table.columns[name]) for name in data.column_names},
    }
    fields = [
        field.with_metadata({"description": table.columns[field.name].description}) for field in data.schema
    ]
    schema = pa.schema(fields, metadata={"fadeout": json.dumps(metadata)})
    with atomic(path) as scratch, scratch.open("wb") as file:
        pq.write_table(data.cast(schema), file, compression="zstd")


def read_table(path: str | Path) -> Table:
    """Read a table that fadeout wrote, in this or an earlier format."""
    try:
        with Path(path).open("rb") as file:
            data = pq.ParquetFile(file).read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: not a readable Parquet file ({error})") from None
    try:
        metadata = json.loads((data.schema.metadata or {})[b"fadeout"])
        if (found := metadata["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path}: format version {found} is newer than {FORMAT_VERSION}; upgrade fadeout"
            )
        columns = {name: Column(**column) for name, column in metadata["columns"].items()}
        provenance = metadata["models"], metadata["parameters"], metadata["seed"]
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError(f"{path}: the table has no fadeout metadata") from None
    return Table(data.to_pandas(use_threads=False), columns, *provenance)
