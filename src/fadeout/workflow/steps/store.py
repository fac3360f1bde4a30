"""The steps that only move rows: writing a grid, and joining shards or methods into one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fadeout.io.tables import Column, Table, read_table, write_table
from fadeout.model.formats.description import describe
from fadeout.workflow.models import model_file

BOOKKEEPING = {
    "point": "Row of the grid table",
    "shard": "Job that computes the point",
    "series": "Points of one series are computed together, in order",
    "model": "Model file, without its suffix",
}


def write_grid(
    path: str, rows: list[dict[str, Any]], symbols: Mapping[str, str], models: Mapping[str, Any]
) -> None:
    frame = pd.DataFrame(rows)
    descriptions = BOOKKEEPING | dict(symbols)
    table = Table(
        frame,
        {name: Column(descriptions[name]) for name in frame},
        [describe(model_file(file).model) for file in models.values()],
        {name: frame[name].dropna().unique().tolist() for name in frame if name not in BOOKKEEPING},
    )
    write_table(path, table)


def merge(path: str, shards: Sequence[str]) -> None:
    """Join shards in the grid's order, so that the table does not show how it was divided."""
    tables = [read_table(shard) for shard in shards]
    rows = pd.concat([table.rows for table in tables]).sort_values("point", kind="stable")
    write_table(path, _joined(tables, rows))


def compare(path: str, methods: Sequence[str]) -> None:
    """Join a study's tables into one with a row for each point and method, without paths or curves."""
    tables = [read_table(method) for method in methods]
    rows = pd.concat([table.rows.drop_duplicates("point") for table in tables]).sort_values(
        "point", kind="stable"
    )
    curves = [name for name in rows if name.startswith("curve.")]
    rows = rows.drop(columns=["route", "step", "species", "density", "momentum", *curves], errors="ignore")
    write_table(path, _joined(tables, rows))


def _joined(tables: Sequence[Table], rows: pd.DataFrame) -> Table:
    columns = {name: column for table in tables for name, column in table.columns.items()}
    parameters = {name: values for table in tables for name, values in table.parameters.items()}
    if "method" in parameters:
        parameters["method"] = rows["method"].unique().tolist()
    seed = next((table.seed for table in tables if table.seed is not None), None)
    return Table(rows, columns, tables[0].models, parameters, seed)
