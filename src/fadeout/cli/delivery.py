"""Deliver an answer as text, as a table and as a picture."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fadeout.errors import FadeoutWarning
from fadeout.io import export, printing
from fadeout.io.record import Result
from fadeout.methods.registry import may_sample
from fadeout.model import Model
from fadeout.model.formats.description import describe
from fadeout.questions.critical import Critical


def check_files(*, output: Path | None, plot: Path | None) -> None:
    if output:
        export.check_path("--output", output)
    if plot:
        export.check_path("--plot", plot, picture=True)


def report(
    model: Model, result: Result, options: Mapping[str, Any], *, as_json: bool, output: Path | None
) -> str:
    asked = {
        key: options[key]
        for key in ("method", "until")
        if options.get(key) is not None and "method" in options
    }
    solved = {result.parameter: result.value} if isinstance(result, Critical) else {}
    record = {"model": model.name, "parameters": {**model.parameters, **solved}} | asked | result.record()
    if as_json:
        return printing.to_json(record | ({"output": str(output)} if output else {}))
    values = ", ".join(
        f"{name} = {value:.10g}" for name, value in model.parameters.items() if name not in solved
    )
    title = f"{model.name}{f' ({values})' if values else ''}, by {record.get('method', 'ssa')}"
    return f"{title}\n{printing.to_text(result.summary(), indent='  ')}"


def write_table(model: Model, result: Result, options: Mapping[str, Any], output: Path) -> None:
    counts: dict[str, str] = getattr(result, "count_columns", dict)()
    for species, column in counts.items():
        if column != species:
            warnings.warn(
                f"the species '{species}' is in the column '{column}'", FadeoutWarning, stacklevel=1
            )
    settings = {key: value for key, value in options.items() if key not in ("seed", "threads", "time_limit")}
    seed = options["seed"] if may_sample(_method(result, options)) else None
    export.write_frame(
        output, result.to_dataframe(), counts=counts, model=describe(model), settings=settings, seed=seed
    )


def write_picture(model: Model, result: Result, options: Mapping[str, Any], plot: Path, spent: float) -> None:
    """The answer took `spent` seconds of the time limit, which the picture shares."""
    from fadeout.io import pictures
    from fadeout.questions.context import picture

    left = options["time_limit"] and options["time_limit"] - spent
    draw, method = picture(model, result, seed=options["seed"], threads=options["threads"], time_limit=left)
    with pictures.saved(plot, f"{model.name}, by {method or _method(result, options)}") as ax:
        draw(ax)


def _method(result: Result, options: Mapping[str, Any]) -> str:
    return str(result.record().get("method") or options.get("method", "ssa"))
