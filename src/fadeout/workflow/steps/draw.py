"""Run a figure script. Its `draw` takes one DataFrame for each table, by name, and returns a figure."""

import argparse
import runpy
from pathlib import Path

from fadeout.io.export import write_csv
from fadeout.io.files import atomic
from fadeout.io.plotting import use_style
from fadeout.io.tables import read_table

# Without a date or a version in them, two drawings of the same tables are the same bytes.
METADATA = {"pdf": {"CreationDate": None, "Creator": None, "Producer": None}, "png": {"Software": None}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path)
    parser.add_argument("--tables", type=Path, nargs="+", required=True)
    parser.add_argument("--names", nargs="+", required=True)
    parser.add_argument("--outputs", type=Path, nargs="+", required=True)
    parser.add_argument("--csv", type=Path, nargs="+", required=True, help="for the rows drawn of each table")
    parser.add_argument("--where", help="a pandas query for the rows to draw")
    args = parser.parse_args()
    use_style()
    tables = {}
    for name, path, csv in zip(args.names, args.tables, args.csv, strict=True):
        table = read_table(path)
        tables[name] = table.rows.query(args.where) if args.where else table.rows
        write_csv(csv, tables[name])
        tables[name].attrs = {"models": table.models, "parameters": table.parameters}
    figure = runpy.run_path(str(args.script))["draw"](**tables)
    for output in args.outputs:
        kind = output.suffix[1:]
        with atomic(output) as scratch:
            figure.savefig(scratch, format=kind, metadata=METADATA[kind])
        # The first drawing settled the layout; solving it again only costs time.
        figure.set_layout_engine(None)
        print(f"wrote {output}")
