"""What the page shows beside a figure: its models, parameters and tables, and a study's missing points."""

import struct
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from fadeout.io.tables import Table, read_table
from fadeout.workflow.grid import listed
from fadeout.workflow.page.wording import number

# A longer list of a parameter's values is given as a range.
MOST_VALUES = 5


def describe(declared: list[dict[str, Any]], results: Path) -> Iterator[dict[str, Any]]:
    """Those of the `declared` figures that are in `results`, each with what its tables say of it."""
    read = cache(read_table)
    for entry in declared:
        files = [results / "data" / entry["paper"] / f"{name}.parquet" for name in entry["tables"]]
        picture = results / "figures" / entry["paper"] / f"{entry['name']}.png"
        if all(file.exists() for file in (picture, *files)):
            # Half the size in the PNG's header suits a screen. Stating it fixes the layout early.
            size = [pixels // 2 for pixels in struct.unpack(">16xII", picture.read_bytes()[:24])]
            yield _figure(entry, list(map(read, files)), results) | {"size": size}


def _figure(entry: dict[str, Any], tables: list[Table], results: Path) -> dict[str, Any]:
    drawn = [(table, table.rows.query(entry["where"]) if entry["where"] else table.rows) for table in tables]
    by_name = dict(zip(entry["tables"], drawn, strict=True))
    models = {model["name"]: model for pair in drawn for model in _models(*pair)}
    parameters = list(_parameters(entry["given"], [by_name[name] for name in entry["listed"]]))
    if entry["given"] is None:
        unset = {name: value for model in models.values() for name, value in model["parameters"].items()}
        parameters += [
            {"name": name, "text": number(value), "ours": False, "description": "As in the model's file"}
            for name, value in unset.items()
            if name not in tables[0].parameters
        ]
    return entry | {
        "title": entry["name"] if entry["paper"] == "studies" else _title(entry["name"]),
        "file": quote(f"figures/{entry['paper']}/{entry['name']}"),
        "models": list(models.values()),
        "parameters": parameters,
        "tables": [
            # A figure that an earlier version drew has no CSV.
            {"name": name, "columns": table.columns, "csv": csv if (results / csv).exists() else None}
            for name, table, csv in zip(entry["tables"], tables, entry["csv"], strict=True)
        ],
        **(
            _notes(tables[0])
            if entry["stem"] == "studies/comparison"
            else {"notes": [], "assumptions": [], "gaps": ""}
        ),
    }


def _title(name: str) -> str:
    rest = name.removeprefix("fig").removeprefix("extra_")
    return f"Fig. {int(rest)}" if rest.isdigit() else f"Extra: {rest.replace('_', ' ')}"


def _models(table: Table, drawn: pd.DataFrame) -> list[Mapping[str, Any]]:
    """The models behind the rows `drawn`. A table describes its models in the order of use."""
    files = table.rows["model"].unique() if table.models else []
    return [model for file, model in zip(files, table.models, strict=True) if (drawn["model"] == file).any()]


def _parameters(
    given: dict[str, Any] | None, sources: list[tuple[Table, pd.DataFrame]]
) -> Iterator[dict[str, Any]]:
    """The parameters in `given`, or all if it is None. Values that are not the paper's are listed apart."""
    every = dict.fromkeys(name for table, _ in sources for name in table.parameters if name != "method")
    for name in every if given is None else given:
        having = [(table, rows) for table, rows in sources if name in table.parameters]
        found = sorted({value for _, rows in having for value in rows[name].dropna()} - {"null"})
        theirs = found if given is None else listed(given[name])
        for ours in False, True:
            if values := [value for value in found if (value not in theirs) == ours]:
                text = ", ".join(map(number, values))
                if len(values) > MOST_VALUES:
                    text = f"{len(values)} values from {number(values[0])} to {number(values[-1])}"
                description = having[0][0].columns[name].description
                yield {"name": name, "text": text, "ours": ours, "description": description}


def _notes(table: Table) -> dict[str, Any]:
    """A study's `notes` for the page, and for the summary a line on the `gaps`: the rows with no answer."""
    names = [name for name, values in table.parameters.items() if len(values) > 1 and name != "method"]
    answer = "exponent" if "exponent" in table.rows else "answer"
    missing: list[str] = []
    doubtful: list[str] = []
    for row in table.rows[table.rows["note"] != ""].to_dict("records"):
        where = ", ".join(f"{name} = {number(row[name])}" for name in names) or "the only point"
        (missing if pd.isna(row[answer]) else doubtful).append(f"{row['method']} at {where}: {row['note']}")
    # The exact method's assumption is no warning, and it differs between points only in its counts.
    assumed = table.rows.get("assumption", pd.Series(dtype=str)).dropna().loc[lambda texts: texts != ""]
    assumptions = [f"In {len(assumed)} exact answers. The first assumes that {t}." for t in assumed[:1]]
    count = f"no answer in {len(missing)} of {len(table.rows)} rows"
    return {
        "notes": [*(f"No answer from {text}" for text in missing), *(f"Warning for {t}" for t in doubtful)],
        "assumptions": assumptions,
        "gaps": f"{count}, first from {missing[0]}" if missing else "",
    }
