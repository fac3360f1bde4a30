"""What the model commands write: a result as JSON or as text, and simulated runs as Parquet."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fadeout.errors import InputError
from fadeout.model import Model
from fadeout.results import Extinction, Risk

if TYPE_CHECKING:
    from fadeout.sampling import Ensemble
    from fadeout.wkb import Barrier, DrivenInstanton, ZeroEnergyPoint

Record = dict[str, Any]

OTHER_FORMATS = (".csv", ".json", ".sbml", ".tsv", ".txt", ".xlsx", ".xml", ".yaml", ".yml")


def extinction_record(result: Extinction | Barrier, species: tuple[str, ...]) -> Record:
    if isinstance(result, Extinction):
        routes = {name: _given(asdict(route)) for name, route in result.routes.items()}
        return _fields(result, "ln_mean_time", "ln_mean_time_se", "error") | {"routes": routes}

    def points(chain: tuple[ZeroEnergyPoint, ...]) -> list[Record]:
        return [
            {
                key: dict(zip(species, getattr(point, key).tolist(), strict=True))
                for key in ("density", "momentum")
            }
            for point in chain
        ]

    routes = {
        name: _fields(route, "action", "error") | {"chain": points(route.chain)}
        for name, route in result.routes.items()
    }
    return _fields(result, "action", "error") | {"routes": routes, "traps": points(result.traps)}


def risk_record(result: Risk | DrivenInstanton) -> Record:
    if isinstance(result, Risk):
        return _fields(result, "ln_probability", "ln_probability_se", "error")
    return _fields(result, "action", "error")


def _fields(result: object, *names: str) -> Record:
    return _given({name: getattr(result, name) for name in names})


def _given(record: Record) -> Record:
    return {key: value for key, value in record.items() if value is not None}


def to_json(record: Record) -> str:
    """Strict JSON, in which null stands for a number that is not finite."""

    def strict(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(record), allow_nan=False)


def to_text(record: Record, size: str | None) -> str:
    """A record of `extinction` or `risk`, for people."""
    rows = []
    by = f"extinction by t = {record['until']:g}" if "until" in record else "extinction"
    if "action" in record:
        rows.append((f"action of {by}, per unit of {size}", _action(record)))
    elif "ln_probability" in record:
        rows.append((f"probability of {by}", _estimate(record, "ln_probability")))
    else:
        rows.append(("mean time to extinction", _estimate(record, "ln_mean_time")))
    routes = record.get("routes", {})
    for name, route in routes.items():
        if len(routes) > 1 and "action" in route:
            rows.append((f"action of {name}", _action(route)))
        elif len(routes) > 1:
            rows.append((f"probability of {name}", _estimate(route, "ln_probability")))
        if route.get("chain"):
            stops = (stop for stop, _ in groupby(map(densities, route["chain"])))
            rows.append((f"path of {name}, in densities", " -> ".join(stops)))
    if "error" in record and "action" not in record:
        rows.append(("relative error", f"{record['error']:.0e}"))
    width = max(len(label) for label, _ in rows)
    values = ", ".join(f"{name} = {value:.10g}" for name, value in record["parameters"].items())
    title = f"{record['model']}{f' ({values})' if values else ''}, by {record['method']}"
    return "\n".join([title, *(f"  {label:<{width}}  {value}" for label, value in rows)])


def densities(point: Record) -> str:
    known = (f"{name}={value:.4g}" for name, value in point["density"].items() if not math.isnan(value))
    return f"({', '.join(known)})"


def _action(record: Record) -> str:
    if not math.isfinite(record["action"]):
        return "infinite"
    return f"{record['action']:.7g} ± {record['error']:.0e}"


def _estimate(record: Record, key: str) -> str:
    ln, se = record[key], record.get(f"{key}_se")
    if ln == -math.inf:
        return "0 (never sampled)" if se else "0"
    if se is None:
        return f"{exponential(ln, 6)}  (ln = {ln:.6f})"
    return f"{exponential(ln, 4)} ± {100 * se:.2g}%  (ln = {ln:.4f} ± {se:.4f})"


def exponential(ln: float, digits: int) -> str:
    """e^`ln` in decimal, also far beyond the range of a float."""
    if abs(ln) < 700:
        return f"{math.exp(ln):.{digits}g}"
    power, fraction = divmod(ln / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(power) + int(carry):+}"


def check_output(path: Path) -> None:
    """Refuse, before any work, a path that `write_runs` could not or should not replace."""
    try:
        folder = next(parent for parent in (path / "_").absolute().parents[1:] if parent.exists())
        special = path.exists() and not path.is_file()
    except (OSError, StopIteration):
        raise InputError(f"--output {path}: this is not a usable name for a file") from None
    if special:
        raise InputError(f"--output {path}: this is a folder or a device; name a file such as runs.parquet")
    if path.suffix.lower() in OTHER_FORMATS:
        raise InputError(f"--output {path}: the output is Parquet; end the name in .parquet")
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"--output {path}: {folder} is not a folder that you can write to")


def write_runs(path: Path, model: Model, ensemble: Ensemble, seed: int) -> dict[str, str]:
    """Write a row for each run and time, and return the name of each species' column."""
    import pandas as pd

    from fadeout.io.tables import Column, Table, write_table
    from fadeout.model.formats.description import describe

    runs, points, _ = ensemble.counts.shape
    amounts: dict[str, Any] = dict(
        zip(model.species, ensemble.counts.reshape(runs * points, -1).T, strict=True)
    )
    amounts |= model.held_amounts
    rows = {"run": np.repeat(np.arange(runs), points), "time": np.tile(ensemble.times, runs)}
    columns = {"run": Column("Number of the run, from 0"), "time": Column("Time, in the units of the rates")}
    names = {}
    for species, values in amounts.items():
        name = species
        while name in rows or (name != species and name in amounts):
            name += "_"
        names[species], rows[name], columns[name] = name, values, Column(f"Count of {species}", draws=True)
    settings = {"until": float(ensemble.times[-1]), "points": points, "runs": runs}
    try:
        write_table(path, Table(pd.DataFrame(rows, copy=False), columns, [describe(model)], settings, seed))
    except OSError as error:
        raise InputError(f"--output {path}: cannot be written: {error.strerror or error}") from None
    return names
