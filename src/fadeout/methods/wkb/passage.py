"""The first-passage distribution, as far as the optimal paths determine it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fadeout.errors import MethodError
from fadeout.methods.protocol import Method
from fadeout.methods.wkb.calibration import calibrated
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.periodic.barrier import cyclic_instantons, lingers_on_cycle
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.results import Barrier
from fadeout.model import Model
from fadeout.passage.budget import current
from fadeout.passage.distribution import Estimate, FirstPassage, Mean
from fadeout.passage.target import Target

# The seconds of work that each solve for the 1/N term may take. If the user asked for the action, that term
# is an extra. In a race the mean time is of no use without it, since it gives the error.
EXTRA_WORK, NEEDED_WORK = 3.0, 60.0


def mean_time(model: Model, target: Target, references: Sequence[Method]) -> FirstPassage:
    if (cyclic := lingers_on_cycle(model)) and not target.exponent_suffices:
        raise MethodError(f"{model.source}: WKB gives only the exponent of an escape from a cycle")
    barrier = (cyclic_instantons if cyclic else instantons)(model, sensitivity=target.sensitivity)
    if target.sensitivity:
        note = (
            f"The sensitivities are those of {model.size} times the action. Where that sets the mean "
            "time, each lacks a term of order one."
        )
        barrier = replace(barrier, warnings=(*barrier.warnings, note))
    work = EXTRA_WORK if target.exponent_suffices else NEEDED_WORK
    barrier = calibrated(model, barrier, references, work, target)
    mean = None if target.exponent_suffices else _mean(barrier, model.source)
    return FirstPassage(method="wkb", mean=mean, paths=barrier, warnings=barrier.warnings)


def by_deadline(model: Model, until: float) -> FirstPassage:
    return FirstPassage(method="wkb", paths=driven_instanton(model, until=until))


def _mean(barrier: Barrier, source: str) -> Mean:
    """Raises `MethodError` if there is no mean time, or no estimate of its error."""
    if barrier.ln_mean_time is None:
        raise MethodError(f"{source}: WKB gives only the exponent here: {barrier.reason}")
    # Once the work is stopped, the formula without an error is better than no answer.
    if barrier.ln_mean_time_se is None and not current().stopped:
        cause = f"{source}: WKB's error could not be measured at a smaller size."
        raise MethodError(" ".join([cause, *barrier.warnings]).rstrip("."))
    time, routes = Estimate(barrier.ln_mean_time, barrier.ln_mean_time_se or math.inf, "asymptotic"), {}
    for name, route in barrier.routes.items():
        # A route without a prefactor is far rarer than the likeliest, but by how much is not known.
        share = math.nan if route.ln_probability is None else route.ln_probability
        unmeasured = 0.0 if share == -math.inf else math.inf
        error = unmeasured if route.ln_probability_se is None else route.ln_probability_se
        routes[name] = Estimate(share, error, "asymptotic")
    # Runs forget their start long before they end, so every route takes equally long.
    times = {name: time for name, route in routes.items() if math.isfinite(route.ln)}
    return Mean(time=time, routes=routes, route_times=times, sensitivity=barrier.sensitivity)
