"""Write an answer's table as Parquet or as CSV."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fadeout.errors import InputError
from fadeout.io.files import atomic

if TYPE_CHECKING:
    import pandas as pd

TABLES, PICTURES = (".parquet", ".csv"), (".png", ".pdf", ".svg")
# A table may have any other suffix, or none, and is then Parquet.
NOT_TABLES = (".json", ".sbml", ".tsv", ".txt", ".xlsx", ".xml", ".yaml", ".yml", *PICTURES)

# What a column holds, by its name up to a dot. After the dot comes the name of a route or a parameter.
DESCRIPTIONS = {
    "run": "Number of the run, from 0",
    "time": "Time, in the units of the rates",
    "ln_time": "ln of the time, which a double holds however long that is",
    "route": "The route, or (any) for all together",
    "method": "The method that answered",
    "until": "The time by which the probabilities apply",
    "ln_mean_time": "ln of the mean time until a route is met",
    "ln_probability": "ln of the probability that the route, or any route, has been met",
    "ln_survival": "ln of the probability that no route has been met",
    "sensitivity": "d ln(mean time) / d ln(the parameter named after the dot)",
    "error": "The solver's estimate of its numerical error",
    "value": "A value of the parameter that was tried",
    "ln_answer": "ln of the mean time or the risk at that value",
    "leg": "Number of the orbit within the route's path, from 0",
    "density": "Count per unit of size, of the species named after the dot",
    "momentum": "Its conjugate momentum",
    "energy": "The Hamiltonian",
}
PARTS = {"se": "Standard error", "low": "Lower 95% limit", "high": "Upper 95% limit"}
# Names that a spreadsheet reads as a truth value or a date.
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
EVALUATED = re.compile(
    rf"true|false|({'|'.join([*MONTHS, *(month[:3] for month in MONTHS), 'sept'])})[ -]?\d+", re.IGNORECASE
)


def check_path(option: str, path: Path, *, picture: bool = False) -> None:
    """Refuse, before any work, a path that could not or should not be replaced."""
    try:
        folder = next(parent for parent in (path / "_").absolute().parents[1:] if parent.exists())
        special = path.exists() and not path.is_file()
    except (OSError, StopIteration):
        raise InputError(f"{option} {path}: this is not a usable name for a file") from None
    suffixes, suffix = PICTURES if picture else TABLES, path.suffix.lower()
    if special:
        raise InputError(
            f"{option} {path}: this is a folder or a device; name a file such as answer{suffixes[0]}"
        )
    if suffix not in PICTURES if picture else suffix in NOT_TABLES:
        raise InputError(f"{option} {path}: end the name in {' or '.join(suffixes)}")
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"{option} {path}: {folder} is not a folder that you can write to")


def describe_column(name: str) -> str:
    stem = name.partition(".")[0]
    base, _, part = stem.rpartition("_")
    return DESCRIPTIONS.get(stem) or f"{PARTS.get(part, 'Count')} of {base or stem}"


def write_frame(
    path: Path,
    frame: "pd.DataFrame",
    *,
    counts: Mapping[str, str],
    model: Mapping[str, Any],
    settings: Mapping[str, Any],
    seed: int | None,
) -> None:
    """`counts` gives the column of each species' count. Parquet also embeds the `model` and the rest."""
    from fadeout.io.tables import Column, Table, write_table

    columns = {name: Column(describe_column(name)) for name in frame}
    columns |= {column: Column(f"Count of {species}", draws=True) for species, column in counts.items()}
    try:
        if path.suffix.lower() != ".csv":
            return write_table(path, Table(frame, columns, [model], settings, seed))
        write_csv(path, frame)
    except OSError as error:
        raise InputError(f"--output {path}: cannot be written: {error.strerror or error}") from None


def write_csv(path: Path, frame: "pd.DataFrame") -> None:
    """Write `frame` atomically, so that a spreadsheet shows its text as text."""
    texts = {name: frame[name].map(_inert) for name in frame.select_dtypes(exclude="number")}
    # Without the byte-order mark, Excel reads Greek names in a legacy code page.
    ascii_only = all(str(text).isascii() for values in (frame, *texts.values()) for text in set(values))
    with atomic(path) as scratch:
        frame.assign(**texts).rename(columns=_inert).to_csv(
            scratch, index=False, encoding="utf-8" if ascii_only else "utf-8-sig"
        )


def _inert(text: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula, a number or a date."""
    risky = (
        isinstance(text, str)
        and text not in ("", "(any)")
        and (not text[:1].isidentifier() or EVALUATED.fullmatch(text))
    )
    return f"'{text}" if risky else text
