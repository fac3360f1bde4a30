"""What a model command does round its question: find the model, and deliver the answer as text and files."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fadeout import api
from fadeout.errors import FadeoutError, FadeoutWarning, InputError
from fadeout.io import export, printing
from fadeout.io.mistakes import quote, suggest
from fadeout.methods import LOG, METHODS, QUICK, SLOW, Request, forecast
from fadeout.model import Model
from fadeout.model.formats.description import describe
from fadeout.model.reduction import essential
from fadeout.io.record import Result
from fadeout.questions.critical import Critical
from fadeout.questions.extinction import Extinction
from fadeout.questions.risk import Risk
from fadeout.questions.survival import Survival
from fadeout.workflow.location import ROOT

EXAMPLES = ROOT / "examples"
# A survival curve spans about so many mean times, up to what a double holds.
LN_MEAN_TIMES, LN_LONGEST = math.log(5), 600.0
# A picture shows no smaller relative error than this, and plain runs show no rarer route.
VISIBLE_ERROR, LN_COMMON = 0.05, math.log(0.01)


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
    """A single number makes a poor picture. So it is shown in its context, where that can be had soon."""
    from fadeout.io import pictures

    curve = law = None
    with suppress(FadeoutError):
        curve, law = _curve(model, result, options), _law(model, result, options)
    with pictures.saved(plot, f"{model.name}, by {_method(curve or result, options)}") as ax:
        if curve:
            pictures.survival(ax, curve, ln_mean=getattr(result, "ln_mean_time", None))
        elif law:
            pictures.path_over_law(ax, result, law, model.parameters[model.size or ""])
        else:
            result.draw(ax)


def _curve(model: Model, result: Result, options: Mapping[str, Any]) -> Survival | None:
    """The survival curve behind a risk or a mean time that has no picture of its own."""
    if isinstance(result, Risk) and result.ln_probability > -math.inf:
        last = result.until
    elif isinstance(result, Extinction) and not (result.season or result.sensitivity):
        last = math.exp(min(result.ln_mean_time + LN_MEAN_TIMES, LN_LONGEST))
    else:
        return None
    method = result.method
    if method == "exact":
        # Following the master equation in time may cost a hundred times as much as its mean time did.
        core, request = essential(model), Request(question="survival", until=last)
        seconds = forecast(core, method, request).seconds
        common = all(route.ln_probability > LN_COMMON for route in result.routes.values())
        if seconds > QUICK and common and forecast(core, "ssa", request).seconds < QUICK:
            method = "ssa"
        elif seconds > SLOW:
            LOG.info("Picture: the survival curve may be slow, so it is left to `fadeout survival --plot`.")
            return None
    elif "survival" not in METHODS[method].solvers:
        return None
    same = {key: options[key] for key in ("until", "seed", "threads") if key in options}
    return api.survival(model, method=method, rel_error=max(options["rel_error"], VISIBLE_ERROR), **same)


def _law(model: Model, result: Result, options: Mapping[str, Any]) -> Any:
    """The quasi-stationary law under an instanton of constant rates."""
    if options.get("method") != "wkb" or options.get("sensitivity") or {"until", "parameter"} & set(options):
        return None
    core = essential(model)
    if core.time_dependent or forecast(core, "exact", Request(question="extinction")).seconds > SLOW:
        return None
    return api.quasi_stationary(core)


def _method(result: Result, options: Mapping[str, Any]) -> str:
    return str(result.record().get("method") or options.get("method", "ssa"))


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
