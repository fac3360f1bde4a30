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
from fadeout.methods import METHODS, Request
from fadeout.model import Model
from fadeout.model.formats.description import describe
from fadeout.model.reduction import essential
from fadeout.results import Extinction, Result, Risk
from fadeout.workflow.location import ROOT

EXAMPLES = ROOT / "examples"


def find_model(name: str) -> str | Path:
    """The user's file, or if there is none, the example of that name."""
    with suppress(OSError):
        if not Path(name).exists():
            return _examples().get(name.removeprefix("examples/").removesuffix(".yaml"), name)
    return name


def show_examples(name: str | None) -> str:
    """One example's text, or a list of all, each with the comment that opens it."""
    texts = {key: path.read_text("utf-8") for key, path in _examples().items()}
    if name is None:
        return printing.to_text([(key, text.partition("\n")[0].lstrip("# ")) for key, text in texts.items()])
    if name not in texts:
        raise InputError(f"no example {quote(name)}{suggest(name, texts)}")
    return texts[name].rstrip()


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
    record = {"model": model.name, "parameters": dict(model.parameters)} | asked | result.record()
    if as_json:
        return printing.to_json(record | ({"output": str(output)} if output else {}))
    values = ", ".join(
        f"{name} = {value:.10g}"
        for name, value in model.parameters.items()
        if name != options.get("parameter")
    )
    title = f"{model.name}{f' ({values})' if values else ''}, by {record.get('method', 'ssa')}"
    return f"{title}\n{printing.to_text(result.summary(), indent='  ')}"


def write_files(
    model: Model, result: Result, options: Mapping[str, Any], *, output: Path | None, plot: Path | None
) -> None:
    method = getattr(result, "method", options.get("method", "ssa"))
    if output:
        counts: dict[str, str] = getattr(result, "count_columns", dict)()
        for species, column in counts.items():
            if column != species:
                warnings.warn(
                    f"the species '{species}' is in the column '{column}'", FadeoutWarning, stacklevel=1
                )
        settings = {key: value for key, value in options.items() if key not in ("seed", "threads")}
        seed = options["seed"] if METHODS[method].sampled else None
        frame = result.to_dataframe()
        export.write_frame(output, frame, counts=counts, model=describe(model), settings=settings, seed=seed)
    if plot:
        from fadeout.io import pictures

        with pictures.saved(plot, model.name) as ax:
            _draw(ax, model, result, method, options)


def _draw(ax: Any, model: Model, result: Result, method: str, options: Mapping[str, Any]) -> None:
    """A single number makes a poor picture. So it is shown in its context, where that can be had."""
    from fadeout.io import pictures

    if isinstance(result, Risk) or (
        isinstance(result, Extinction) and not (result.sensitivity or result.season)
    ):
        same = {key: options[key] for key in ("until", "rel_error", "seed", "threads") if key in options}
        with suppress(FadeoutError):
            result = api.survival(model, method=method, **same)
    elif hasattr(result, "traps") and not options.get("sensitivity"):
        with suppress(FadeoutError):
            core = essential(model)
            if METHODS["exact"].solvers["extinction"].cost(core, Request(question="extinction")) < float(
                "inf"
            ):
                size = model.parameters[model.size or ""]
                return pictures.path_over_law(ax, result, api.quasi_stationary(core), size)
    result.draw(ax)


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
