"""Snakemake's metadata on what made each output. Only this module knows how they are stored.

Snakemake trusts an output that has no record, and has no public way to read one or to mark it as unfinished.
"""

import json
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from pathlib import Path

# Seconds by which a file's time may differ from its copy in a record, from rounding alone.
SAME_TIME = 1e-3
# The longest file name, less one character for Snakemake's mark on a folder.
NAME_LENGTH = 254


def forget_replaced(folder: Path, since: float) -> None:
    """Drop the metadata that describes an earlier output than the one written `since` a stopped run began.

    The new output would otherwise pass for the result of the earlier parameters.
    """
    for output in _outputs(folder):
        record, written = _record(folder, "metadata", output), output.stat().st_mtime
        if written >= since and abs(written - (_end_time(record) or 0)) > SAME_TIME:
            record.unlink(missing_ok=True)


def mark_unrecorded_incomplete(folder: Path) -> None:
    """Mark as incomplete each output with no readable metadata, which Snakemake would trust for ever."""
    for output in _outputs(folder):
        if _end_time(record := _record(folder, "metadata", output)) is None:
            marker = _record(folder, "incomplete", output)
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.write_text("{}")
            record.unlink(missing_ok=True)


def _outputs(folder: Path) -> Iterator[Path]:
    for path in (folder / "results").rglob("*"):
        if path.suffix in (".parquet", ".pdf", ".png", ".html", ".txt") and path.is_file():
            yield path


def _record(folder: Path, kind: str, output: Path) -> Path:
    """Where Snakemake 9 keeps its record of `output`: under its name in base 64, cut to fit a file name."""
    name = urlsafe_b64encode(bytes(output.relative_to(folder))).decode()
    *heads, last = (name[start : start + NAME_LENGTH] for start in range(0, len(name), NAME_LENGTH))
    return folder.joinpath(".snakemake", kind, *(f"@{head}" for head in heads), last)


def _end_time(record: Path) -> float | None:
    try:
        return float(json.loads(record.read_bytes())["endtime"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
