"""`fadeout verify`: compare a results folder with the expected results."""

import hashlib
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fadeout.errors import InputError
from fadeout.io.tables import Column, Table, read_table, write_table
from fadeout.workflow.claims.judge import COLUMNS, judge
from fadeout.workflow.location import PACKAGE, ROOT
from fadeout.workflow.paper import Papers

# Of the thousands of sampled values in a run, one passes five standard errors in fewer than 1% of runs.
SIGMAS = 5
CLAIMS = Path("claims.parquet")
NUMBERS = ("stated", "computed", "tolerance")
OTHER_RELEASE = "Results of another release are verified against that release's folder, with --expected."


def verify(results: Path, expected: Path | None = None, *, papers: Papers, update: bool = False) -> int:
    """Print each table that is off, missing or made with another config; return the exit status.

    With `update`, write the expected results from `results` instead.
    """
    if not any(results.glob("*/*")):
        raise InputError(f"{results}: no results here; `fadeout reproduce` writes them")
    if update and expected is None and ROOT.is_relative_to(PACKAGE):
        raise InputError("--update would write into the installed package; name a folder with --expected")
    expected = expected or ROOT / "expected"
    published = expected.resolve() == (ROOT / "expected").resolve()
    if update:
        return _update(results, expected)
    names = _tables(expected)
    if not names:
        raise InputError(f"{expected}: no expected results here; `fadeout verify --update` writes them")

    failed, reseeded, outdated, notes = 0, 0, False, []
    for name in names:
        wanted = read_table(expected / name)
        try:
            found = _read(results / name)
            problems = list(_differences(found, wanted))
            reseeded += found.seed != wanted.seed
            outdated |= bool(set(wanted.rows) - set(found.rows)) or found.parameters != wanted.parameters
        except InputError as error:
            problems = [str(error).removeprefix(f"{results / name}: ")]
        # A claim reports its worst point, which may differ between runs. So derive its numbers again.
        if name == CLAIMS and not problems and not failed:
            claims = read_table(results / name).rows
            derived = _derive(claims, [results / table for table in names if table != CLAIMS], papers)
            problems = list(_claim_differences(claims, derived))
            if derived is None and published:
                problems.append("off: the tables do not give these claims")
            elif derived is None and not problems:
                notes.append(
                    "This release derives other claims from these tables, as it does for those of another "
                    "release: the verdicts were compared, but the claims' numbers were not derived again."
                )
        failed += bool(problems)
        for problem in problems:
            print(f"{results / name}: {problem}")
    if reseeded:
        print(f"{reseeded} tables have another seed: held to {SIGMAS} standard errors, single runs skipped.")
    if published and outdated:
        notes.append(OTHER_RELEASE)
    for note in notes:
        print(note)
    print(f"{len(names) - failed} of {len(names)} tables agree with the expected results.")
    return int(failed > 0)


def _tables(folder: Path) -> list[Path]:
    """The papers' tables and then the claims, relative to `folder`."""
    files = [*sorted(folder.glob("data/*/*.parquet")), *folder.glob(CLAIMS.name)]
    return [file.relative_to(folder) for file in files if file.parent != folder / "data" / "studies"]


def _update(results: Path, expected: Path) -> int:
    names = _tables(results)
    if CLAIMS not in names:
        raise InputError(f"{results}: {CLAIMS} is missing, so the run is not complete; finish it first")
    if expected.resolve() == results.resolve() or (expected / "logs").exists():
        raise InputError(f"{expected}: this is a results folder, and --update would overwrite its tables")
    tables = {name: _rounded(_read(results / name)) for name in names}
    for stale in set(_tables(expected)) - set(names):
        (expected / stale).unlink()
    for name, table in tables.items():
        write_table(expected / name, table)
    print(f"Wrote {len(names)} tables to {expected}.")
    return 0


def _read(path: Path) -> Table:
    """The part of a table that a rerun must repeat: no diagnostics, and only a digest of single runs."""
    if not path.exists():
        raise InputError("missing")
    table = read_table(path)
    columns = {name: column for name, column in table.columns.items() if not column.diagnostic}
    if absent := [name for name in columns if name not in table.rows]:
        raise InputError(f"off: the column {absent[0]} is gone")
    rows = table.rows[list(columns)]
    errors = {column.se for column in columns.values()}
    if draws := [name for name, column in columns.items() if column.draws and name not in errors]:
        if draws == ["digest"]:
            raise InputError("an expected table, without its runs; name the folder that a run wrote")
        groups = rows.groupby([name for name in columns if name not in draws], sort=False)[draws]
        digests = groups.apply(lambda run: hashlib.sha256(run.to_numpy(float).tobytes()).hexdigest()[:16])
        rows = digests.reset_index(name="digest")
        columns["digest"] = Column(f"Digest of the columns {', '.join(draws)}", draws=True)
    return replace(table, rows=rows, columns=columns)


def _rounded(table: Table) -> Table:
    """Round each value to a power of 2 below 1/16 of its tolerance, so that the table compresses well."""
    rows = table.rows.copy()
    for name in rows.select_dtypes(float):
        values, column = rows[name].to_numpy(), table.columns[name]
        with np.errstate(all="ignore"):
            unit = np.exp2(np.floor(np.log2((column.atol + column.rtol * np.abs(values)) / 16)))
            rounded = np.round(values / unit) * unit
        if name not in table.parameters:
            rows[name] = np.where(np.isfinite(rounded), rounded, values)
    return replace(table, rows=rows)


def _differences(found: Table, wanted: Table) -> Iterator[str]:
    if found.parameters != wanted.parameters:
        names = dict.fromkeys([*wanted.parameters, *found.parameters])
        changed = [name for name in names if found.parameters.get(name) != wanted.parameters.get(name)]
        yield f"made with another config: other values of {textwrap.shorten(', '.join(changed), 100)}"
        return
    models = {model["name"]: model for model in found.models}
    for model in wanted.models:
        if changed := [
            key for key, value in model.items() if models.get(model["name"], {}).get(key) != value
        ]:
            yield f"made with another model: '{model['name']}' has other {', '.join(changed)}"
    if absent := [name for name in wanted.rows if name not in found.rows]:
        yield f"off: the column {absent[0]} is gone"
    elif len(found.rows) != len(wanted.rows):
        yield f"off: {len(found.rows)} rows in place of {len(wanted.rows)}"
    else:
        yield from filter(None, (_column_difference(name, found, wanted) for name in wanted.rows))


def _column_difference(name: str, found: Table, wanted: Table) -> str | None:
    column, ours, theirs = wanted.columns[name], found.rows[name], wanted.rows[name]
    same_seed = found.seed == wanted.seed
    if column.draws and not same_seed:
        return None
    agree = (ours == theirs) | (ours.isna() & theirs.isna())
    why = ""
    if theirs.dtype.kind == "f" and ours.dtype.kind in "fi":
        allowed = column.atol + column.rtol * theirs.abs()
        if column.se and not same_seed:
            # The standard error found is capped, so that a far too large one cannot make values agree.
            se = wanted.rows[column.se]
            allowed += SIGMAS * np.hypot(se, np.minimum(found.rows[column.se], 5 * se))
        elif column.se and found.seed is not None:
            why = ", and the same seed must repeat it"
        agree |= ((ours - theirs).abs() <= allowed) & np.isfinite(theirs)
    if agree.all():
        return None
    row = int(agree.to_numpy().argmin())
    keys = [key for key in wanted.rows if len(wanted.parameters.get(key, ())) > 1 or key == "claim"]
    where = "".join(f", {key}={wanted.rows[key][row]}" for key in keys)
    first = f"row {row}{where} has {ours[row]}, not {theirs[row]}"
    return f"off: {name} in {(~agree).sum()} of {len(agree)} rows; {first}{why}"


def _derive(claims: pd.DataFrame, tables: list[Path], papers: Papers) -> pd.DataFrame | None:
    """The `claims` worked out again from `tables`, or `None` if this release's checks make other claims."""
    if set(claims) != set(COLUMNS):
        return None
    try:
        derived = judge(tables, {name: paper.checks for name, paper in papers.items()}).rows
    except (LookupError, AttributeError, NameError):
        # A check has read a table or a column that the release which wrote these did not have.
        return None
    return derived if derived["claim"].tolist() == claims["claim"].tolist() else None


def _claim_differences(found: pd.DataFrame, derived: pd.DataFrame | None) -> Iterator[str]:
    """Without `derived` claims, each verdict must at least follow from the numbers beside it."""
    if absent := [name for name in (*NUMBERS, "verdict") if name not in found]:
        yield f"off: the column {absent[0]} is gone"
        return
    if derived is None:
        judged = found[found["verdict"] != "note"]
        close = (judged["computed"] - judged["stated"]).abs() <= judged["tolerance"]
        if (close != (judged["verdict"] == "reproduced")).any():
            yield "off: the column verdict does not follow from the claims' numbers"
        return
    for name in NUMBERS:
        if not np.allclose(found[name], derived[name], rtol=1e-6, equal_nan=True):
            yield f"off: the column {name} does not follow from the tables"
