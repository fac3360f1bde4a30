"""What every question does between its arguments and a method: checks, the time limit, and warnings."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from fadeout.errors import ConvergenceError, FadeoutWarning, InputError, Interrupted
from fadeout.io.numbers import to_number, to_whole
from fadeout.io.quiet import quietly
from fadeout.io.record import EXTINCTION, Result
from fadeout.methods.registry import AUTO, METHODS, choices_for, named, solve
from fadeout.model import Model
from fadeout.model.reachability import END_OF_TIME, Reach, require_alive
from fadeout.model.reduction import essential
from fadeout.model.variants import with_fixed_start
from fadeout.passage.budget import Budget
from fadeout.passage.distribution import Curve, FirstPassage
from fadeout.passage.supervision import supervise
from fadeout.passage.target import Target
from fadeout.passage.times import even_times

T = TypeVar("T")

# The most routes that a label lists by name.
MOST_NAMED = 3


@dataclass
class Inquiry:
    """The work on one question. Its `notes` become warnings once the work is over."""

    budget: Budget
    notes: list[str] = field(default_factory=list)

    def solve(self, model: Model, method: str, target: Target) -> FirstPassage:
        """The distribution by `method`, which may be `auto`."""
        chosen = named(method)
        given = model.rounded_start()
        if chosen.counts_individuals and not np.isnan(given).any():
            require_alive(model, given)
            # `with_parameters` does not check the rates, and a negative one would count as never firing.
            model.propensities(given)
        reach = Reach(model, given)
        if target.until is None:
            reach.require_routes()
        possible = reach.routes()
        in_time = possible.any() and target.until != 0
        if in_time and target.until and model.time_dependent:
            in_time = Reach(model, given, until=target.until).routes().any()
        if in_time or not chosen.counts_individuals:
            passage = self._on_essential_species(model, method, target)
        else:
            # No sample could show that a risk is exactly 0.
            times = even_times(target.until or 0.0, target.points)
            passage = FirstPassage(method=chosen.name, curve=Curve.never(model.routes, *times, chosen.error))
        self.notes += passage.warnings
        if not possible.all():
            self.notes.append(reach.explain_closed_routes())
        elif target.until and passage.curve and _never_ends(passage.curve):
            self.notes.append(f"no sequence of reactions meets any route by t={target.until:g}")
        return passage

    def _on_essential_species(self, model: Model, method: str, target: Target) -> FirstPassage:
        core = essential(model, keep=target.order_parameter or ())
        if method == AUTO:
            # A copy has no cached fixed points, so that an earlier question cannot change the race's outcome.
            core = replace(core)
        # A start at an attractor that does not exist is the model's fault, and not that of each method.
        if named(method).counts_individuals or core.own_routes is not None:
            require_alive(core, core.start)
        passage = solve(with_fixed_start(core), method, target, self.budget)
        if passage.paths and core.species != model.species:
            return replace(passage, paths=passage.paths.with_species(model.species))
        return passage


def inquire(model: Model, work: Callable[[Inquiry], T], time_limit: float | None) -> T:
    """Do `work` within the time limit, and warn of whatever makes its answer misleading."""
    if time_limit is not None and (time_limit := number("time_limit", time_limit)) <= 0:
        raise InputError(f"time_limit: must be a positive number of seconds, not {time_limit:g}")
    notes: list[str] = []

    def with_notes(budget: Budget) -> T:
        answer = work(Inquiry(budget, notes))
        if budget.stopped:
            notes.append("the work was stopped early, so this is the estimate so far, with its present error")
        return answer

    def warn() -> None:
        for note in dict.fromkeys(notes):
            warnings.warn(f"{model.source}: {note}", FadeoutWarning, stacklevel=4)

    try:
        with quietly():
            answer = supervise(with_notes, model.source, time_limit)
    except Interrupted as interrupt:
        if interrupt.partial is not None:
            warn()
        raise
    warn()
    return answer


def answering(
    model: Model, method: str, target: Target, read: Callable[[FirstPassage], Result]
) -> Callable[[Inquiry], Any]:
    """The work of a question whose answer is `read` from one distribution, or else is its paths."""
    require_method(method, target)

    def work(inquiry: Inquiry) -> Result:
        try:
            passage = inquiry.solve(model, method, replace(target, exponent_suffices=True))
        except ConvergenceError as error:
            if isinstance(error.partial, FirstPassage):
                error.partial = read(error.partial)
            raise
        answer = read(passage) if passage.mean or passage.curve or not passage.paths else passage.paths
        return replace(answer, event=event_name(model))

    return work


def require_method(method: str, target: Target) -> None:
    if method not in (known := choices_for(target.wanted)):
        raise InputError(f"method: must be one of {', '.join(known)}, not {method!r:.60}")
    if target.order_parameter is not None and not named(method).takes_order_parameter:
        able = " or ".join(name for name, other in METHODS.items() if other.takes_order_parameter)
        raise InputError(f"an order parameter is for the method {able}, not {method}")


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"expected a model made by fadeout.load_model, not {type(model).__name__}")


def event_name(model: Model) -> str:
    """What labels call the end of a run."""
    if all(target.vanishing for target in model.targets):
        return EXTINCTION
    return " or ".join(model.routes) if len(model.routes) <= MOST_NAMED else "end by any route"


def number(name: str, value: object, read: Callable[[Any], Any] = to_number) -> Any:
    try:
        return read(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def deadline(until: object) -> float:
    if (time := number("until", until)) < 0:
        raise InputError(f"until: must be a time of 0 or more, not {time:g}")
    if 0 < time < 1 / END_OF_TIME:
        raise InputError(f"until: must be 0 or at least {1 / END_OF_TIME:g}; use a smaller unit of time")
    return float(time)


def sampling_options(rel_error: float, seed: int, threads: int) -> dict[str, Any]:
    """Checked for every method, so that a mistake shows before the day when `auto` first samples."""
    if not 0 < (rel_error := number("rel_error", rel_error)) < 1:
        raise InputError(f"rel_error: must lie between 0 and 1, not {rel_error:g}")
    options = {"seed": number("seed", seed, to_whole), "threads": number("threads", threads, to_whole)}
    for name, least in ("seed", 0), ("threads", 1):
        if options[name] < least:
            raise InputError(f"{name}: must be at least {least}, not {options[name]}")
    return options | {"rel_error": rel_error}


def _never_ends(curve: Curve) -> bool:
    """The master equation may prove that where the bounds on the rates could not."""
    last = curve.ended.last
    return last.ln == -math.inf and (last.kind == "bound" or not last.error)
