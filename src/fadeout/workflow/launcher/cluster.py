"""Settings that cluster jobs need and that a profile cannot express."""

import hashlib
import os
import re
import shlex
import sys
from argparse import Namespace
from contextlib import suppress
from dataclasses import MISSING
from pathlib import Path

from fadeout.errors import InputError
from fadeout.workflow.location import ROOT

SPECIAL = re.compile(r"[^\w/.+@-]")
# What a shell still interprets between double quotes, which are all that Snakemake puts round some paths.
EXPANDED = re.compile(r'[$`"\\\n]')
# Options of Snakemake's Slurm plugin that sbatch also takes from the environment.
SBATCH = {"slurm_qos": "SBATCH_QOS", "slurm_reservation": "SBATCH_RESERVATION"}


def prepare_cluster(args: Namespace) -> None:
    # Snakemake puts this path into each job's script without quotes.
    sys.executable = _plain_python()
    # Every worker sees the working directory, which is not true of every home directory.
    cache = Path(os.environ.get("FADEOUT_CACHE") or args.directory / ".snakemake" / "kernels")
    os.environ["FADEOUT_CACHE"] = str(cache.expanduser().absolute())
    args.envvars = {*args.envvars, "FADEOUT_CACHE"}
    for folder in (args.directory, ROOT, os.environ["FADEOUT_CACHE"]):
        if match := EXPANDED.search(str(folder)):
            raise InputError(
                f"{folder}: Snakemake hands this path to a shell with each cluster job, which would interpret"
                f" its {match[0]!r}; use a folder without it"
            )
    if args.executor == "cluster-generic":
        _adopt_slurm_options(args)

    # A profile's scripts run in --directory, so they need absolute paths. All but `cancel` run in a shell.
    for action in ("submit", "status", "cancel"):
        name = f"cluster_generic_{action}_cmd"
        command = getattr(args, name, None)
        if isinstance(command, str) and os.sep in command and os.access(command, os.X_OK):
            path = str(Path(command).absolute())
            if action == "submit":
                # Snakemake treats the submit command as a format string.
                path = path.replace("{", "{{").replace("}", "}}")
            setattr(args, name, path if action == "cancel" else shlex.quote(path))


def _adopt_slurm_options(args: Namespace) -> None:
    """Pass the Slurm plugin's options on to profiles/slurm, and warn of those that it cannot use."""
    for name, value in vars(args).items():
        if name.startswith("slurm_") and value and value is not MISSING:
            if name in SBATCH:
                os.environ[SBATCH[name]] = value
            # The profile asks both squeue and sacct, whichever is named.
            elif name != "slurm_status_command":
                print(f"--{name.replace('_', '-')} has no effect with this profile.", file=sys.stderr)


def _plain_python() -> str:
    """A path to this Python that a shell takes as one word: if need be, by a link in the cache."""
    if not SPECIAL.search(sys.executable):
        return sys.executable
    name = f"python-{hashlib.sha256(os.fsencode(sys.prefix)).hexdigest()[:16]}"
    link = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fadeout" / name
    with suppress(OSError, ValueError):
        python = link / Path(sys.executable).relative_to(sys.prefix)
        if not SPECIAL.search(str(python)):
            link.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                link.symlink_to(sys.prefix)
            return str(python)
    raise InputError(
        f"{sys.executable}: Snakemake cannot start cluster jobs with a Python whose path has spaces or shell"
        " punctuation; set XDG_CACHE_HOME to a shared folder without them, or install fadeout in one"
    )
