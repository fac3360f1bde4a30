"""A reaction network with its parameter values, and the routes by which a run can end."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeout.errors import InputError, MethodError
from fadeout.io.caching import cached_property
from fadeout.io.mistakes import listing, quote, suggest
from fadeout.io.numbers import to_number
from fadeout.model.expressions.conditions import Condition
from fadeout.model.expressions.parser import canonical
from fadeout.model.expressions.rounding import with_exact_zeros
from fadeout.model.expressions.tree import (
    NUMPY,
    TIME,
    Expression,
    evaluate,
    evaluate_rate,
    fold,
    names,
    overflows,
)
from fadeout.model.routes import Route, Target

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Counts stay exact in a double, which is how the kernels hold them.
MAX_COUNT = 2**53
# The mean field's matrices are dense, so its memory grows as the square of the species.
MAX_SPECIES = 500
MAX_REACTIONS = 5000
# A message names at most this many species.
MAX_SHOWN = 20


@dataclass(frozen=True)
class Reaction:
    """`change` is the jump in each species, and `rate` the whole propensity. The rest is for messages."""

    label: str = field(compare=False)
    change: tuple[int, ...]
    rate: Expression
    index: int = field(default=0, compare=False)  # in the file, which may have more reactions than the model


@dataclass(frozen=True)
class Premise:
    """The model holds only while `expression`, in the parameters, has this `sign`. That settles `subject`."""

    expression: Expression
    sign: int
    subject: str


@dataclass(frozen=True, kw_only=True)
class Network:
    """All that a model file states. `Model` adds what takes the mean field to work out."""

    name: str
    source: str = field(compare=False)
    species: tuple[str, ...]
    parameters: Mapping[str, float]
    initial: tuple[Expression | None, ...]  # None stands for `attractor`
    reactions: tuple[Reaction, ...]
    routes: Mapping[str, Route]  # in order of precedence
    size: str | None = None
    # The file's own routes, if others have replaced them. `attractor` still means the state short of these.
    own_routes: Mapping[str, Route] | None = field(default=None, repr=False)
    period: Expression | None = None  # with which the rates repeat; `Model.season` has its checked value
    # The amounts of SBML species that no reaction changes. They are constants to the solvers.
    held: Mapping[str, Expression] = field(default_factory=dict, repr=False)
    # What the SBML reader took from the parameters' values, such as the order of events.
    premises: tuple[Premise, ...] = field(default=(), compare=False, repr=False)
    lines: Mapping[tuple[str | int, ...], int] = field(default_factory=dict, compare=False, repr=False)

    def place(self, *keys: str | int) -> str:
        """The file, and the line if it is known, of an entry such as ("reactions", 0)."""
        return f"{self.source}:{self.lines[keys]}" if keys in self.lines else self.source

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """Return a copy with other parameter values. The starting counts follow them."""
        parameters = dict(self.parameters)
        spellings = {canonical(name): name for name in parameters}
        for written, value in values.items():
            name = spellings.get(canonical(written), written)
            if name in self.species:
                cause = "it is a species; to vary its starting count, write that count as a parameter"
                raise InputError(f"{self.source}: no parameter {quote(name)}: {cause}")
            if name not in parameters:
                raise InputError(f"{self.source}: no parameter {quote(name)}{suggest(name, parameters)}")
            try:
                parameters[name] = to_number(value)
            except InputError as error:
                raise InputError(f"{self.source}: parameters.{name}: {error}") from None
            if name == self.size and parameters[name] <= 0:
                raise InputError(f"{self.source}: parameters.{name}: the size must be positive, not {value}")
        for premise in self.premises:
            if np.sign(evaluate(premise.expression, parameters)) != premise.sign:
                raise InputError(
                    f"{self.source}: parameters: these values of {', '.join(values)} change "
                    f"{premise.subject}, which is settled when the file is read; "
                    "give them with --set, or to load_model"
                )
        return replace(self, parameters=parameters)

    def cite(self, reaction: Reaction) -> str:
        """The start of a message about `reaction`."""
        return f"{self.place('reactions', reaction.index)}: reaction {reaction.index + 1} ({reaction.label})"

    @cached_property
    def changes(self) -> Counts:
        """The stoichiometry, of shape (reactions, species)."""
        return np.array([reaction.change for reaction in self.reactions], dtype=np.int64)

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """Each reaction's rate, in the form for whole counts: a sum that cancels but for rounding is zero."""
        ranges = {name: (value, value) for name, value in self.parameters.items()}
        ranges |= dict.fromkeys(self.species, (0.0, float(MAX_COUNT))) | {TIME: (0.0, np.inf)}
        return tuple(with_exact_zeros(r.rate, ranges, set(self.species)) for r in self.reactions)

    @cached_property
    def rate_species(self) -> Mask:
        """Which species each rate uses, of shape (reactions, species)."""
        used = (names(reaction.rate) for reaction in self.reactions)
        return np.array([[name in each for name in self.species] for each in used], dtype=bool)

    @property
    def held_amounts(self) -> dict[str, float]:
        return {name: float(evaluate(amount, self.parameters)) for name, amount in self.held.items()}

    @cached_property
    def time_dependent(self) -> bool:
        return any(TIME in names(reaction.rate) for reaction in self.reactions)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        """The states that meet each route, at these parameter values."""
        targets = []
        for name, route in self.routes.items():
            try:
                targets.append(Target.of(route, self.species, self.parameters))
            except InputError as error:
                raise InputError(f"{self.place('extinction', name)}: extinction.{name}: {error}") from None
        return tuple(targets)

    @cached_property
    def route_masks(self) -> Mask:
        """The species that each route is about, of shape (routes, species). See `Target`."""
        return np.array([target.species for target in self.targets])

    def describe(self, counts: ArrayLike) -> str:
        """A state, for a message."""
        pairs = zip(self.species, np.asarray(counts, dtype=float), strict=True)
        return listing((f"{name}={count:.0f}" for name, count in pairs if not np.isnan(count)), MAX_SHOWN)

    def describe_route(self, name: str) -> str:
        if isinstance(route := self.routes[name], Condition):
            return route.text
        shown = route if len(route) <= MAX_SHOWN else (*route[:MAX_SHOWN], "...")
        return " = ".join([*shown, "0"])

    def given_start(self) -> Floats:
        """The starting counts before rounding, with nan for `attractor`."""
        counts = np.full(len(self.species), np.nan)
        for i, expression in enumerate(self.initial):
            if expression is not None:
                counts[i] = evaluate(expression, self.parameters)
                if not -0.5 < counts[i] < MAX_COUNT:
                    raise InputError(
                        f"{self.place('species', self.species[i])}: species.{self.species[i]}: "
                        f"the starting count is {counts[i]:g}; it must lie between 0 and 2^53"
                    )
        return counts

    def rounded_start(self) -> Floats:
        """The same as whole counts, with a half rounded up."""
        return np.floor(self.given_start() + 0.5)

    def route_met(self, counts: ArrayLike) -> Counts:
        """For counts of shape (..., species), the index of the first route that each state meets, or -1."""
        met = np.full(np.shape(counts)[:-1], -1)
        for index, target in reversed(list(enumerate(self.targets))):
            met[target.holds(counts)] = index
        return met

    def evaluate(self, expressions: Iterable[Expression], state: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        """Evaluate expressions on states of shape (..., species), unchecked; the last axis lists them."""
        state = np.asarray(state, dtype=float)
        values: dict[str, Any] = {**self.parameters, TIME: np.asarray(time, dtype=float)}
        values.update(zip(self.species, state.transpose(-1, *range(state.ndim - 1)), strict=True))
        shape = np.broadcast(state[..., 0], values[TIME]).shape
        expressions = list(expressions)
        result = np.empty((*shape, len(expressions)))
        with np.errstate(all="ignore"):
            for j, expression in enumerate(expressions):
                result[..., j] = fold(expression, float, values.__getitem__, NUMPY)
        for j in np.flatnonzero(np.isnan(result).any(axis=tuple(range(len(shape))))).tolist():
            result[..., j] = evaluate_rate(expressions[j], values, self.species)
        return result

    def propensities(self, counts: ArrayLike, time: float = 0.0) -> Floats:
        """The rates, of shape (..., reactions), at states that the process can reach.

        Raises `InputError` where a rate is negative or not finite, or would take a count below zero.
        """
        counts = np.asarray(counts)
        rates = self.evaluate(self.rates, counts, time)
        for j, reaction in enumerate(self.reactions):
            rate = rates[..., j]
            invalid = ~((rate >= 0) & (rate < np.inf))
            overdrawn = np.zeros_like(invalid)
            for n in np.flatnonzero(self.changes[j] < 0):
                overdrawn |= (rate > 0) & (counts[..., n] < -self.changes[j, n])
            if (bad := invalid | overdrawn).any():
                where = np.unravel_index(bad.argmax(), bad.shape)
                state = self.describe(counts[where])
                state += f", t={time:g}" if self.time_dependent else ""
                cause = (
                    "a rate must be finite and not negative"
                    if invalid[where]
                    else "the reaction would take a count below zero, so its rate must vanish there"
                )
                values = {
                    **self.parameters,
                    **dict(zip(self.species, counts[where] * 1.0, strict=True)),
                    TIME: time,
                }
                if invalid[where] and overflows(reaction.rate, values):
                    raise InputError(
                        f"{self.cite(reaction)}: the rate overflows at {state}: a part of it passes 1.8e308. "
                        "Divide through first, as in (X/K)^n/(1 + (X/K)^n) for X^n/(K^n + X^n)"
                    )
                raise InputError(f"{self.cite(reaction)}: the rate is {rate[where]:g} at {state}; {cause}")
        return rates

    def require_constant_rates(self, what: str) -> None:
        if self.time_dependent:
            raise MethodError(
                f"{self.source}: {what} needs rates that do not depend on t; `fadeout risk` takes such rates"
            )

    def require_repeating_rates(self, what: str) -> None:
        if self.time_dependent and self.period is None:
            raise MethodError(
                f"{self.source}: {what} needs rates that do not depend on t, or that repeat: if they do, "
                "give their `period:` in the model. `fadeout risk` takes any rates"
            )
