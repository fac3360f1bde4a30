"""A user's study: one model, one or two swept parameters, and the methods to compare."""

import json
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from fadeout.io.numbers import Number
from fadeout.model import load_model
from fadeout.io.mistakes import suggest
from fadeout.workflow.grid import MAX_POINTS, Axis, Count, Fraction, Grid, Section, listed, product

Method = Literal["exact", "wkb", "ffs", "ssa"]
METHODS: list[Method] = ["exact", "wkb", "ffs"]

SYMBOLS = {
    "method": "exact, wkb, ffs or ssa",
    "rel_error": "Relative standard error that sampling aims at",
    "order_parameter": "FFS weights by species, as JSON; null for the automatic choice",
}
# A study's tables give these names to columns of their own.
RESERVED = {*SYMBOLS, "model", "point", "shard", "series", "note", "route", "species", "step", "action"}
RESERVED |= {"density", "momentum", "exponent", "exponent_se", "ln_mean_time", "ln_mean_time_se", "error"}


def _name(name: str) -> str:
    if not re.fullmatch(r"[^\W_][\w-]{0,59}", name):
        raise ValueError("a study's name goes into file names: use up to 60 letters, digits, - and _")
    return name


StudyName = Annotated[str, AfterValidator(_name)]


class Study(Section):
    model: str
    sweep: Annotated[dict[str, Axis], Field(min_length=1, max_length=2)]
    parameters: dict[str, Number] = Field(default_factory=dict)
    methods: Annotated[list[Method], BeforeValidator(listed), Field(min_length=1)] = METHODS
    rel_error: Fraction = 0.05
    order_parameter: dict[str, Number] | None = None
    shards: Count = 2

    @field_validator("model")
    @classmethod
    def _readable(cls, path: str) -> str:
        if set(path) & set("{}"):
            raise ValueError(f"Snakemake takes the braces in {path} for a wildcard; move or rename the file")
        if clash := sorted(RESERVED.intersection(load_model(path).parameters)):
            raise ValueError(f"a study's tables have a column '{clash[0]}'; rename that parameter in {path}")
        return path

    @field_validator("sweep", "parameters", "order_parameter")
    @classmethod
    def _known(cls, values: dict[str, Any] | None, info: ValidationInfo) -> dict[str, Any] | None:
        if values and "model" in info.data:
            model = load_model(info.data["model"])
            kind, known = ("parameter", tuple(model.parameters))
            if info.field_name == "order_parameter":
                kind, known = "species", model.species
            for name in values:
                if name not in known:
                    raise ValueError(
                        f"{Path(model.source).name} has no {kind} '{name}'{suggest(name, known)}"
                    )
        return values

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if both := sorted(self.sweep.keys() & self.parameters.keys()):
            raise ValueError(f"'{both[0]}' is both swept and fixed")
        first, *second = map(len, self.sweep.values())
        if first * sum(second or [1]) > MAX_POINTS:
            raise ValueError(f"the sweep has more than the limit of {MAX_POINTS:,} points")
        model = load_model(self.model)
        for point in self.points:
            model.with_parameters(point).given_start()
        return self

    @cached_property
    def points(self) -> list[dict[str, float]]:
        return product(**self.sweep, **self.parameters)

    def grid(self, method: Method) -> Grid:
        options: dict[str, Any] = {"model": Path(self.model).stem, "method": method}
        if method in ("ffs", "ssa"):
            options["rel_error"] = self.rel_error
        if method == "ffs":
            options["order_parameter"] = json.dumps(self.order_parameter)
        symbols = dict.fromkeys(self.points[0], "A parameter of the model") | SYMBOLS
        return Grid([point | options for point in self.points], symbols, self.shards)
