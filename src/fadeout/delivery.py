"""What a model command does round its question: find the model, and deliver the answer as text and files."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fadeout import api
from fadeout.errors import FadeoutError, FadeoutWarning, InputError
from fadeout.io import export, printing
from fadeout.io.mistakes import quote, suggest
from fadeout.methods import METHODS, SLOW, Request
from fadeout.model import Model
from fadeout.model.formats.description import describe
from fadeout.model.reduction import essential
from fadeout.results import Critical, Extinction, Result, Risk
from fadeout.workflow.location import ROOT

EXAMPLES = ROOT / "examples"


def example(name: str) -> Path:
    """The file of an example model that ships with the package. `fadeout examples` lists them."""
    if name not in (known := _examples()):
        raise InputError(f"no example {quote(name)}{suggest(name, known)}")
    return known[name]


def find_model(name: str) -> str | Path:
    """The user's file. Failing that, `NAME` and `examples/NAME.yaml` are examples, but not `NAME.yaml`."""
    with suppress(OSError):
        for key, path in _examples().items():
            if name in (key, f"examples/{key}.yaml") and not Path(name).is_file():
                return path
    return name


def show_examples(name: str | None) -> str:
    """One example's text, or a list of all, each with the comment that opens it."""
    if name is not None:
        return example(name).read_text("utf-8").rstrip()
    openings = ((key, path.read_text("utf-8").partition("\n")[0]) for key, path in _examples().items())
    return printing.to_text([(key, line.lstrip("# ")) for key, line in openings])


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
    settings = {key: value for key, value in options.items() if key not in ("seed", "threads")}
    seed = options["seed"] if METHODS[_method(result, options)].sampled else None
    export.write_frame(
        output, result.to_dataframe(), counts=counts, model=describe(model), settings=settings, seed=seed
    )


def write_picture(model: Model, result: Result, options: Mapping[str, Any], plot: Path) -> None:
    """A single number makes a poor picture. So it is shown in its context, where that can be had."""
    from fadeout.io import pictures

    with pictures.saved(plot, model.name) as ax:
        with suppress(FadeoutError):
            if _draw_in_context(ax, model, result, options):
                return
        result.draw(ax)


def _draw_in_context(ax: Any, model: Model, result: Result, options: Mapping[str, Any]) -> bool:
    from fadeout.io import pictures

    method = _method(result, options)
    if options.get("sensitivity") or options.get("until") == 0 or "parameter" in options:
        return False
    if isinstance(result, Risk) or (isinstance(result, Extinction) and not result.season):
        same = {key: options[key] for key in ("until", "rel_error", "seed", "threads") if key in options}
        mean = result.ln_mean_time if isinstance(result, Extinction) else None
        pictures.survival(ax, api.survival(model, method=method, **same), ln_mean=mean)
        return True
    if method == "wkb" and "until" not in options:
        core = essential(model)
        if METHODS["exact"].solvers["extinction"].cost(core, Request(question="extinction")) < SLOW:
            pictures.path_over_law(ax, result, api.quasi_stationary(core), model.parameters[model.size or ""])
            return True
    return False


def _method(result: Result, options: Mapping[str, Any]) -> str:
    return str(result.record().get("method") or options.get("method", "ssa"))


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
