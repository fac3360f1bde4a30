"""`fadeout reproduce`: check the config, then hand over to Snakemake."""

import hashlib
import json
import os
from pathlib import Path

from fadeout.files import atomic
from fadeout.workflow.config import read_overrides
from fadeout.workflow.location import ROOT


def reproduce(arguments: list[str]) -> int:
    """Run the workflow in the working directory with Snakemake's `arguments`; return the exit status."""
    from snakemake import cli

    parser, args = cli.parse_args(["--snakefile", str(ROOT / "Snakefile"), *arguments])
    folder = Path(args.directory or ".").absolute()

    # Snakemake reads only clean UTF-8 and forgets line numbers, so it gets the checked result as JSON.
    overrides = json.dumps(read_overrides(args.configfile or [], cli.parse_config(args.config)))
    checked = folder / ".snakemake" / f"config-{hashlib.sha256(overrides.encode()).hexdigest()[:16]}.json"
    with atomic(checked) as scratch:
        scratch.write_text(overrides)
    args.configfile, args.config = [checked], None

    if not cli.args_to_api(args, parser):
        return 1
    summary = folder / "results" / "summary.txt"
    if set(args.targets or ["all"]) & {"all", "studies"} and not args.dryrun and summary.exists():
        page = folder / "results" / "index.html"
        print(f"\n{summary.read_text(encoding='utf-8')}\nOpen {os.fspath(page)}")
    return 0
