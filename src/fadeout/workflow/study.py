"""A user's study: one model, one or two swept parameters, and the methods to compare."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from fadeout.errors import InputError
from fadeout.io.caching import cached_property
from fadeout.io.mistakes import quote, suggest
from fadeout.io.numbers import Number
from fadeout.methods.registry import AUTO, choices, may_sample, named
from fadeout.model import Model
from fadeout.model.reachability import require_alive
from fadeout.workflow.grid import MAX_POINTS, Axis, Count, Fraction, Grid, Positive, Section, listed, product
from fadeout.workflow.models import check_start, model_file

Question = Literal["extinction", "risk", "survival", "critical"]
DEFAULT_METHODS = ["exact", "wkb", "ffs"]

SYMBOLS = {
    "method": ", ".join(choices("extinction")),
    "question": "What is asked, and its options, as JSON",
    "rel_error": "Relative standard error that sampling aims at",
    "order_parameter": "FFS weights by species, as JSON; null for the automatic choice",
}
# A grid has these columns, and would take each for the model's parameter of the same name.
GRID_COLUMNS = {*SYMBOLS, "model", "point", "shard", "series"}
# A parameter that a study sets gets a column too, beside those of the results.
RESULT_COLUMNS = {"note", "route", "species", "step", "action", "density", "momentum", "error"}
RESULT_COLUMNS |= {"exponent", "exponent_se", "ln_mean_time", "ln_mean_time_se"}
RESULT_COLUMNS |= {"used", "choice", "answer", "answer_se", "ln_survival"}
# These are absent from a study that only asks given methods for the mean time.
QUESTION_COLUMNS = {"question", "used", "choice", "answer", "answer_se", "ln_survival"}


def _name(name: str) -> str:
    if not re.fullmatch(r"[^\W_][\w-]{0,59}", name):
        raise ValueError("a study's name goes into file names: use up to 60 letters, digits, - and _")
    return name


StudyName = Annotated[str, AfterValidator(_name)]


class Search(Section):
    """The options of `fadeout critical`."""

    parameter: str
    between: Annotated[list[Number], Field(min_length=2, max_length=2)]
    mean_time: Positive | None = None
    risk: Fraction | None = None

    @field_validator("between")
    @classmethod
    def _apart(cls, ends: list[float]) -> list[float]:
        if ends[0] == ends[1]:
            raise ValueError("expected two different numbers")
        return ends


class Study(Section):
    # The keys that say how to read the model come first, since the others are checked against it.
    scale: Positive | None = None
    routes: dict[str, str | list[str]] | None = None
    model: str
    sweep: Annotated[dict[str, Axis], Field(min_length=1, max_length=2)]
    parameters: dict[str, Number] = Field(default_factory=dict)
    question: Question = "extinction"
    until: Positive | None = None
    points: Count | None = None
    sensitivity: bool = False
    critical: Search | None = None
    methods: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)] | None = None
    rel_error: Fraction = 0.05
    time_limit: Positive | None = None
    order_parameter: dict[str, Number] | None = None
    shards: Count = 2

    @field_validator("model")
    @classmethod
    def _readable(cls, path: str, info: ValidationInfo) -> str:
        _load(info.data | {"model": path})
        return path

    @field_validator("sweep", "parameters", "order_parameter")
    @classmethod
    def _known(cls, values: dict[str, Any] | None, info: ValidationInfo) -> dict[str, Any] | None:
        if values and "model" in info.data:
            _require_known(_load(info.data), values, species=info.field_name == "order_parameter")
        return values

    @field_validator("methods")
    @classmethod
    def _offered(cls, methods: list[str] | None, info: ValidationInfo) -> list[str] | None:
        question = info.data.get("question", "extinction")
        known = choices("extinction" if question == "critical" else question)
        for method in methods or ():
            if method not in known:
                raise ValueError(f"must be among {', '.join(known)}, not {quote(method)}")
        return methods

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if both := sorted(self.sweep.keys() & self.parameters.keys()):
            raise ValueError(f"'{both[0]}' is both swept and fixed")
        if math.prod(map(len, self.sweep.values())) > MAX_POINTS:
            raise ValueError(f"the sweep has more than the limit of {MAX_POINTS:,} points")
        model = model_file(self.file).model
        self._check_names(model)
        self._check_question(model)
        # A point that fails gets a row with its reason. If all would fail, the study itself is mistaken.
        if all(map(self._fault, self.values)):
            raise ValueError(f"no point can be computed: {self._fault(self.values[0])}")
        return self

    def _fault(self, point: Mapping[str, float]) -> InputError | None:
        """What is wrong with the model at `point`, as far as shows without solving it."""
        file = model_file(self.file)
        try:
            if self.critical:
                for end in self.critical.between:
                    file.at({**point, self.critical.parameter: end})
                return None
            check_start(model := file.at(point))
            if any(named(method).counts_individuals for method in self.compared):
                require_alive(model, model.rounded_start())
        except InputError as error:
            return error
        return None

    def _check_names(self, model: Model) -> None:
        taken = GRID_COLUMNS.intersection(model.parameters) | RESULT_COLUMNS.intersection(self.values[0])
        if clash := sorted(taken if self.asked or AUTO in self.compared else taken - QUESTION_COLUMNS):
            raise ValueError(
                f"a study's tables have a column '{clash[0]}'; rename that parameter in {model.source}"
            )

    def _check_question(self, model: Model) -> None:
        timed = self.question == "risk" or bool(self.critical and self.critical.risk)
        fitting = {
            "until": timed or self.question == "survival",
            "points": self.question == "survival",
            "sensitivity": self.question == "extinction",
            "order_parameter": self.question == "extinction",
            "critical": self.question == "critical",
        }
        for key, fits in fitting.items():
            if getattr(self, key) and not fits:
                raise ValueError(f"'{key}' does not go with `question: {self.question}`")
        if timed and self.until is None:
            raise ValueError("a risk needs 'until', the time by which it applies")
        if self.question == "critical":
            if self.critical is None or (self.critical.mean_time is None) == (self.critical.risk is None):
                raise ValueError("'critical' needs a parameter, a range 'between', and 'mean_time' or 'risk'")
            _require_known(model, [self.critical.parameter], species=False)
            if self.critical.parameter in self.values[0]:
                raise ValueError(f"'{self.critical.parameter}' is solved for, so it cannot be swept or fixed")

    @property
    def file(self) -> dict[str, Any]:
        """The arguments of `load_model`."""
        return _arguments(dict(self))

    @property
    def compared(self) -> list[str]:
        if self.methods:
            return list(dict.fromkeys(self.methods))
        if self.question != "extinction":
            return [AUTO]
        return [name for name in DEFAULT_METHODS if not (self.sensitivity and may_sample(name))]

    @property
    def asked(self) -> dict[str, Any]:
        """The question's name and options, or nothing for a plain mean time."""
        keys = "until", "points", "sensitivity", "time_limit"
        options = {key: getattr(self, key) for key in keys if getattr(self, key)}
        options |= self.critical.model_dump(exclude_none=True) if self.critical else {}
        return {"name": self.question, **options} if options or self.question != "extinction" else {}

    @cached_property
    def values(self) -> list[dict[str, float]]:
        """The parameters at each point."""
        return product(**self.sweep, **self.parameters)

    @property
    def searched(self) -> list[dict[str, float]]:
        """The parameters at each point, at both ends of the range of `critical`."""
        ends = {self.critical.parameter: self.critical.between} if self.critical else None
        return product(**self.sweep, **self.parameters, **ends) if ends else []

    def warnings(self) -> list[str]:
        """The warnings from reading the model at the smallest size, where rounding matters most."""
        file = model_file(self.file)
        for point in sorted(self.values, key=lambda point: point.get(file.model.size or "", 0)):
            with suppress(InputError):  # this point's row gives the reason
                return file.read(point)[1]
        return []

    def grid(self, method: str) -> Grid:
        options: dict[str, Any] = {"model": Path(self.model).stem, "method": method}
        if self.asked:
            options["question"] = json.dumps(self.asked)
        if may_sample(method):
            options["rel_error"] = self.rel_error
        if method == "ffs" and self.question == "extinction":
            options["order_parameter"] = json.dumps(self.order_parameter)
        symbols = SYMBOLS | dict.fromkeys(self.values[0], "A parameter of the model")
        return Grid([point | options for point in self.values], symbols, self.shards)


def _arguments(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {"path": keys["model"]} | {key: keys[key] for key in ("routes", "scale") if keys.get(key)}


def _load(keys: Mapping[str, Any]) -> Model:
    return model_file(_arguments(keys)).model


def _require_known(model: Model, names: Iterable[str], *, species: bool) -> None:
    kind, known = ("species", model.species) if species else ("parameter", tuple(model.parameters))
    for name in names:
        if name not in known:
            raise ValueError(f"{Path(model.source).name} has no {kind} '{name}'{suggest(name, known)}")
