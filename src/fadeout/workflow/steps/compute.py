"""Run a computation script on the points of one shard of its grid.

The script defines `COLUMNS`, which documents its results, and one of two generators:

- `compute(point)` yields blocks of rows for one point;
- `compute_series(points)` yields a list of such blocks for each point of a series, in order.

A block maps columns to scalars or equally long arrays. The point's own values are added to each row.
The entry `name` of `COLUMNS` also documents every column `name.suffix`.
"""

import argparse
import hashlib
import json
import runpy
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fadeout.errors import FadeoutError, InputError
from fadeout.io.caching import cached_property
from fadeout.io.tables import Table, read_table, write_table
from fadeout.model import Model
from fadeout.model.formats.description import describe
from fadeout.workflow.models import model_file

Block = Mapping[str, Any]
Blocks = Iterator[Block]

# Bytes of a point's seed: the most that always fit in a signed 64-bit integer.
SEED_BYTES = 7


@dataclass(frozen=True)
class Point:
    """One row of a grid. Index it by column."""

    index: int
    values: Mapping[str, Any]
    files: Mapping[str, Any]
    entropy: str

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def __str__(self) -> str:
        return f"point {self.index} ({', '.join(f'{key}={value}' for key, value in self.values.items())})"

    @cached_property
    def parameters(self) -> dict[str, float]:
        """Those of the point's values that are parameters of its model."""
        return model_file(self.files[self["model"]]).parameters(self.values)

    @cached_property
    def model(self) -> Model:
        return model_file(self.files[self["model"]]).at(self.values)

    @property
    def seed(self) -> int:
        """Depends on the config's seed, the script and the point's values, but not on its row or shard."""
        text = json.dumps([self.entropy, self.values], sort_keys=True)
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:SEED_BYTES])


def run(script: Path, grid: Path, shard: int, models: Mapping[str, Any], seed: int | None) -> Table:
    """Compute the rows of one shard. A failure carries a note that names the point."""
    step = runpy.run_path(str(script))
    table = read_table(grid)
    for file, described in zip(models.values(), table.models, strict=True):
        # Otherwise the result would be recorded under the digest of the model before the edit.
        if describe(model_file(file).model) != described:
            raise InputError(f"{file['path']}: the model has changed during this run; start the run again")
    series: dict[Any, list[Point]] = {}
    for row in table.rows[table.rows["shard"] == shard].drop(columns="shard").to_dict("records"):
        index = row.pop("point")
        point = Point(index, row, models, f"{seed} {script.stem}")
        series.setdefault(row.pop("series", index), []).append(point)

    frames = []
    for points in series.values():
        where = " to ".join(dict.fromkeys(map(str, (points[0], points[-1]))))
        print(where, end=": ", flush=True)
        began = time.process_time()
        try:
            results = (
                step["compute_series"](points) if "compute_series" in step else map(step["compute"], points)
            )
            frames += [_frame(point, blocks) for point, blocks in zip(points, results, strict=True)]
        except Exception as error:
            print("failed", flush=True)
            error.add_note(f"{script.name} failed at {where}")
            raise
        print(f"{time.process_time() - began:.2f} s", flush=True)
    rows = pd.concat(frames).sort_values("point", kind="stable")
    documented = {**table.columns, **step["COLUMNS"]}
    columns = {name: documented[name.partition(".")[0]] for name in rows}
    return Table(rows, columns, table.models, table.parameters, seed)


def _frame(point: Point, blocks: Iterable[Block]) -> pd.DataFrame:
    frames = []
    for block in blocks:
        length = max((len(value) for value in block.values() if np.ndim(value)), default=1)
        frames.append(pd.DataFrame({"point": point.index, **point.values, **block}, index=range(length)))
    if not frames:
        raise ValueError("the script gave no rows")
    return pd.concat(frames)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("script", "grid", "output"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--shard", type=int, default=0)
    parser.add_argument("--models", type=json.loads, default={}, help="JSON: how to load each model")
    parser.add_argument("--seed", type=json.loads)
    args = parser.parse_args()
    try:
        write_table(args.output, run(args.script, args.grid, args.shard, args.models, args.seed))
    except FadeoutError as error:
        sys.exit("\n".join([f"Error: {error}", *getattr(error, "__notes__", [])]))
