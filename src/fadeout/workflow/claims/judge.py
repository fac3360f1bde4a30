"""Write the claims table: run each paper's checks on its result tables."""

import argparse
import runpy
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from fadeout.io.tables import Column, Table, read_table, write_table
from fadeout.workflow.claims.claim import Check, NotCovered

COLUMNS = {
    "paper": Column("The paper"),
    "claim": Column("The statement, or for a note our remark, in our words"),
    "source": Column("Its equation, figure or section"),
    "stated": Column("The value to agree with, as `reference` says; for an inequality, 1", diagnostic=True),
    "computed": Column(
        "Our value; for an inequality, the fraction of points where it holds", diagnostic=True
    ),
    "tolerance": Column("The largest difference that counts as agreement; empty for a note", diagnostic=True),
    "verdict": Column("note for a remark; else reproduced if |computed - stated| <= tolerance, or differs"),
    "note": Column("How it was computed, and the evidence", diagnostic=True),
    "figure": Column("The figure that the claim belongs with"),
    "se": Column("Standard error of a computed value that rests on sampling, else 0", diagnostic=True),
    "reference": Column("What `stated` is: a number that the paper states, its formula's value, or other"),
    "rule": Column("Where the tolerance comes from, if the paper gives only a leading order"),
    "central": Column("Whether the paper's main conclusion rests on the claim"),
}


def judge(paths: list[Path], checks: Mapping[str, Sequence[Check]]) -> Table:
    """Check the claims of the papers whose tables are at `paths`, each in a folder named for its paper."""
    tables = {path: read_table(path) for path in paths}
    rows, untested = [], []
    for paper in sorted({path.parent.name for path in paths}):
        own = {path.stem: table.rows for path, table in tables.items() if path.parent.name == paper}
        for check in checks[paper]:
            try:
                for claim in check(own):
                    rows.append({"paper": paper, "verdict": claim.verdict, **asdict(claim)})
            except NotCovered as missing:
                untested.append(f"{paper}, {check.__name__.replace('_', ' ')}: needs {missing}")
    models = {model["name"]: model for table in tables.values() for model in table.models}
    seed = next((table.seed for table in tables.values() if table.seed is not None), None)
    parameters = {f"{path.parent.name}/{path.stem}": table.parameters for path, table in tables.items()}
    frame = pd.DataFrame(rows, columns=list(COLUMNS))
    return Table(frame, COLUMNS, list(models.values()), parameters | {"untested": untested}, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path, help="the file that defines PAPERS")
    parser.add_argument("output", type=Path)
    parser.add_argument("tables", type=Path, nargs="+")
    args = parser.parse_args()
    papers = runpy.run_path(str(args.script))["PAPERS"]
    table = judge(args.tables, {name: paper.checks for name, paper in papers.items()})
    write_table(args.output, table)
    for row in table.rows.itertuples():
        print(f"{row.verdict:10} {row.paper}, {row.source}: {row.claim}")
    for reason in table.parameters["untested"]:
        print(f"untested   {reason}")
