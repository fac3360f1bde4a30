"""Write the results page, which needs no network, and its short summary."""

import argparse
import json
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from docutils.core import publish_parts

from fadeout.files import atomic
from fadeout.tables import Table, read_table, versions
from fadeout.workflow.location import ROOT

REPORT = ROOT / "workflow" / "report"


def render(results: Path, declared: list[dict[str, Any]]) -> tuple[str, str]:
    """The page and the summary for those of the `declared` figures that are in `results`."""
    sections: dict[str, list[dict[str, Any]]] = {}
    for entry in declared:
        files = [results / "data" / entry["paper"] / f"{name}.parquet" for name in entry["tables"]]
        picture = results / "figures" / entry["paper"] / f"{entry['name']}.png"
        if all(file.exists() for file in (picture, *files)):
            figure = _figure(entry, [read_table(file) for file in files], results)
            # A PNG's header gives its size; half of that suits a screen, and keeps anchors in place.
            figure["size"] = [pixels // 2 for pixels in struct.unpack(">16xII", picture.read_bytes()[:24])]
            sections.setdefault(entry["paper"], []).append(figure)

    table = read_table(results / "claims.parquet") if (results / "claims.parquet").exists() else None
    claims = table.rows.to_dict("records") if table else []
    for index, claim in enumerate(claims):
        claim["id"] = f"claim-{index + 1}"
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
        claims=claims,
        untested=table.parameters["untested"] if table else [],
        seed=table.seed if table else None,
        versions=versions(),
    )

    differing = sum(claim["verdict"] == "differs" for claim in claims)
    summary = (
        "Figures: " + ", ".join(f"{len(figures)} for {paper}" for paper, figures in sections.items()) + "."
    )
    if claims:
        summary += f"\nClaims: {len(claims) - differing} reproduced, {differing} differ from the paper."
    if notes := sum(len(figure["notes"]) for figure in sections.get("studies", [])):
        summary += f"\nStudies: {notes} results are missing or doubtful; the page says why."
    return page, summary


def _figure(entry: dict[str, Any], tables: list[Table], results: Path) -> dict[str, Any]:
    # Copies keep the links alive when the folder is moved, or was made by an installed package.
    scripts = list(dict.fromkeys([f"scripts/{entry['stem']}.py", *entry["scripts"]]))
    for script in scripts:
        with atomic(results / script) as scratch:
            scratch.write_bytes((ROOT / script).read_bytes())
    caption = _html(REPORT / f"{entry['stem']}.rst")
    return entry | {
        "caption": caption,
        "scripts": scripts,
        "models": list(dict.fromkeys(model["name"] for table in tables for model in table.models)),
        "parameters": list(_parameters(entry, tables)),
        "notes": list(_notes(tables[0])) if entry["stem"] == "studies/comparison" else [],
    }


def _parameters(entry: dict[str, Any], tables: list[Table]) -> Iterator[dict[str, Any]]:
    for name in dict.fromkeys(name for table in tables for name in table.parameters):
        having = [table for table in tables if name in table.parameters]
        rows = [table.rows.query(entry["where"]) if entry["where"] else table.rows for table in having]
        values = sorted({value for frame in rows for value in frame[name].dropna()})
        text = ", ".join(map(_number, values))
        if len(values) > 5:
            text = f"{len(values)} values from {_number(values[0])} to {_number(values[-1])}"
        if name not in ("case", "method") and text != "null":
            ours = entry["ours"] == "all" or name in entry["ours"]
            yield {
                "name": name,
                "text": text,
                "ours": ours,
                "description": having[0].columns[name].description,
            }


def _notes(table: Table) -> Iterator[str]:
    names = [name for name, values in table.parameters.items() if len(values) > 1 and name != "method"]
    for row in table.rows[table.rows["note"] != ""].to_dict("records"):
        where = ", ".join(f"{name} = {_number(row[name])}" for name in names) or "the only point"
        yield f"{row['method']} at {where}: {row['note']}"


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
    args = parser.parse_args()
    for path, text in zip((args.page, args.summary), render(args.page.parent, args.figures), strict=True):
        with atomic(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
        print(f"wrote {path}")
