"""Write the results page, which needs no network, and its short summary."""

import argparse
import json
import math
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from docutils.core import publish_parts

from fadeout.io.files import atomic
from fadeout.io.tables import Table, read_table, versions
from fadeout.workflow.grid import listed
from fadeout.workflow.location import ROOT

REPORT = ROOT / "workflow" / "report"
DIFFERENCES = "docs/differences.md"
# A longer list of a parameter's values is given as a range.
MOST_VALUES = 5
# What a claims table from an earlier version lacks.
CLAIM_DEFAULTS = {"reference": "expected", "rule": "", "central": False}


def render(results: Path, declared: list[dict[str, Any]], papers: Mapping[str, Any]) -> tuple[str, str]:
    """The page and the summary for those of the `declared` figures that are in `results`.

    `papers` has the `label`, `url` and `conclusion` of each paper, by its name.
    """
    sections: dict[str, list[dict[str, Any]]] = {}
    for entry in declared:
        files = [results / "data" / entry["paper"] / f"{name}.parquet" for name in entry["tables"]]
        picture = results / "figures" / entry["paper"] / f"{entry['name']}.png"
        if all(file.exists() for file in (picture, *files)):
            figure = _figure(entry, [read_table(file) for file in files], results)
            # Half the size in the PNG's header suits a screen. Stating it fixes the layout early.
            figure["size"] = [pixels // 2 for pixels in struct.unpack(">16xII", picture.read_bytes()[:24])]
            sections.setdefault(entry["paper"], []).append(figure)

    table = read_table(results / "claims.parquet") if (results / "claims.parquet").exists() else None
    rows = table.rows.to_dict("records") if table else []
    claims = [CLAIM_DEFAULTS | row | {"id": f"claim-{index + 1}"} for index, row in enumerate(rows)]
    untested = table.parameters["untested"] if table else []
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(REPORT),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    page = environment.get_template("index.html").render(
        sections=sections,
        introductions={paper: _html(REPORT / paper / "paper.rst") for paper in sections},
        papers=papers,
        standing={paper: _conclusion_status(paper, claims, untested) for paper in papers},
        claims=claims,
        untested=untested,
        differences=_copy(DIFFERENCES, results) if claims and (ROOT / DIFFERENCES).exists() else None,
        seed=table.seed if table else None,
        versions=versions(),
    )

    counts = Counter(claim["verdict"] for claim in claims)
    summary = (
        "Figures: " + ", ".join(f"{len(figures)} for {paper}" for paper, figures in sections.items()) + "."
    )
    if claims:
        summary += (
            f"\nClaims: {counts['reproduced']} reproduced, {counts['differs']} differ from the paper, "
            f"{counts['note']} notes."
        )
    studies = sections.get("studies", [])
    if notes := sum(len(figure["notes"]) for figure in studies):
        summary += f"\nStudies: {notes} results are missing or doubtful; the page says why."
    summary += "".join(f"\n  {figure['name']}: {figure['gaps']}" for figure in studies if figure.get("gaps"))
    return page, summary


def _conclusion_status(paper: str, claims: list[dict[str, Any]], untested: list[str]) -> str:
    """Whether the paper's main conclusion holds, by the verdicts of the claims that it rests on."""
    verdicts = {claim["verdict"] for claim in claims if claim["paper"] == paper and claim["central"]}
    if not verdicts:
        return "not tested"
    if "differs" in verdicts:
        return "not confirmed"
    return "holds as far as tested" if any(text.startswith(f"{paper},") for text in untested) else "holds"


def _copy(name: str, results: Path) -> str:
    """Copy a file that the page links to into `results`, so that the link works wherever the folder is."""
    with atomic(results / name) as scratch:
        scratch.write_bytes((ROOT / name).read_bytes())
    return name


def _figure(entry: dict[str, Any], tables: list[Table], results: Path) -> dict[str, Any]:
    drawn = [table.rows.query(entry["where"]) if entry["where"] else table.rows for table in tables]
    sources = [
        (table, rows)
        for name, table, rows in zip(entry["tables"], tables, drawn, strict=True)
        if name in entry["listed"]
    ]
    number = entry["name"].removeprefix("fig")
    title = (
        f"Fig. {int(number)}"
        if number.isdigit()
        else f"Extra: {number.removeprefix('extra_').replace('_', ' ')}"
    )
    scripts = dict.fromkeys([f"scripts/{entry['stem']}.py", *entry["scripts"]])
    return entry | {
        "title": entry["name"] if entry["paper"] == "studies" else title,
        "caption": _html(REPORT / f"{entry['stem']}.rst"),
        "scripts": [_copy(script, results) for script in scripts],
        "models": list(
            dict.fromkeys(name for pair in zip(tables, drawn, strict=True) for name in _models(*pair))
        ),
        "parameters": list(_parameters(entry["given"], sources)),
        **(_notes(tables[0]) if entry["stem"] == "studies/comparison" else {"notes": []}),
    }


def _models(table: Table, drawn: pd.DataFrame) -> list[str]:
    """The names of the models behind the rows `drawn`. A table describes its models in the order of use."""
    files = table.rows["model"].unique() if table.models else []
    return [
        model["name"] for file, model in zip(files, table.models, strict=True) if file in set(drawn["model"])
    ]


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
                text = ", ".join(map(_number, values))
                if len(values) > MOST_VALUES:
                    text = f"{len(values)} values from {_number(values[0])} to {_number(values[-1])}"
                description = having[0][0].columns[name].description
                yield {"name": name, "text": text, "ours": ours, "description": description}


def _notes(table: Table) -> dict[str, Any]:
    """A study's `notes` for the page, and for the summary a line on the `gaps`: the rows with no answer."""
    names = [name for name, values in table.parameters.items() if len(values) > 1 and name != "method"]
    answer = "exponent" if "exponent" in table.rows else "answer"
    missing: list[str] = []
    doubtful: list[str] = []
    for row in table.rows[table.rows["note"] != ""].to_dict("records"):
        where = ", ".join(f"{name} = {_number(row[name])}" for name in names) or "the only point"
        (missing if pd.isna(row[answer]) else doubtful).append(f"{row['method']} at {where}: {row['note']}")
    count = f"no answer in {len(missing)} of {len(table.rows)} rows"
    return {
        "notes": [*(f"No answer from {text}" for text in missing), *(f"Warning for {t}" for t in doubtful)],
        "gaps": f"{count}, first from {missing[0]}" if missing else "",
    }


def _html(caption: Path) -> str:
    text = caption.read_text(encoding="utf-8")
    return publish_parts(text, writer="html5", settings_overrides={"halt_level": 2, "_disable_config": True})[
        "body"
    ]


def _number(value: Any, digits: int = 6) -> str:
    if isinstance(value, str):
        return value
    whole = math.isfinite(value) and value == round(value) and abs(value) < 1e7
    return (f"{value:.0f}" if whole else f"{value:.{digits}g}").replace("-", "−")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("summary", type=Path)
    parser.add_argument("figures", type=json.loads)
    parser.add_argument("papers", type=json.loads)
    args = parser.parse_args()
    texts = render(args.page.parent, args.figures, args.papers)
    for path, text in zip((args.page, args.summary), texts, strict=True):
        with atomic(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
        print(f"wrote {path}")
