"""The commit and the package versions that the page names."""

import subprocess
from importlib.metadata import version
from pathlib import Path

from fadeout.io import tables

# `git archive` puts the commit's hash here, as .gitattributes asks.
ARCHIVED = "$Format:%H$"


def commit(root: Path) -> str:
    """The commit of the checkout or archive at `root`, and whether it was edited. Empty if it is unknown."""
    # Without this test, git would name the commit of any repository that holds an installed package.
    if not (root / ".git").exists():
        return "" if ARCHIVED.startswith("$") else ARCHIVED

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        edited = git("status", "--porcelain", "--untracked-files=no")
        return git("rev-parse", "HEAD") + (", with uncommitted changes" if edited else "")
    except (OSError, subprocess.CalledProcessError):
        return ""


def versions() -> dict[str, str]:
    return tables.versions() | {package: version(package) for package in ("matplotlib", "snakemake")}
