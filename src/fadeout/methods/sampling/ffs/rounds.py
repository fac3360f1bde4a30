"""How much to sample: rounds of growing size, until the answer has the wanted error.

Sizes are in units of the sample that a pilot has planned for that error.
"""

from collections.abc import Callable, Iterable

from fadeout.errors import ConvergenceError, MethodError
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs.estimate import Sampled
from fadeout.methods.sampling.kernel import cost
from fadeout.model import Model
from fadeout.passage.budget import Stopped, current, expect, progress
from fadeout.passage.target import LIKELY_ROUTE

# A route that hardly affects the answer is refined to MINOR_SLACK times the wanted error, but only while the
# sample has taken fewer than MINOR_EVENTS events, or one and a half times the planned number.
MINOR_EVENTS, MINOR_SLACK = 4e9, 2
# Sampling aims at this share of the wanted variance, so that one round is usually enough.
AIM = 0.9
# A sample that falls short grows by a factor in this range: the error that asks for it is itself noisy.
LEAST_GROWTH, MOST_GROWTH = 1.15, 3.0
# Sampling gives up once the sample is this many times the planned one.
PATIENCE = 50
# Work beyond this many seconds is divided into rounds, so that there is an estimate if it is stopped.
LONG_ROUND = 10.0


def sample_in_rounds(
    model: Model,
    take: Callable[[float], float],
    errors: Callable[[], tuple[float, float]],
    *,
    rel_error: float,
    events: float,
    least: float,
    partial: Callable[[], object] = lambda: None,
) -> None:
    """Call `take` until `errors`, that of the main answer and the worst lesser one, are small enough.

    `take(size)` samples about that much, and returns how much it did. The planned sample takes `events`
    events. A round below the size `least` would be so skewed that its scatter misleads. If the budget is
    stopped, the rounds that are complete are the sample, or else one more of the size `least` is.
    """
    work, taken, wanted = cost.work(model, events), 0.0, 1.0
    with progress("sampling") as stage:
        while wanted:
            if wanted * events > limits.MAX_EVENTS:
                raise MethodError(
                    f"{model.source}: forward flux sampling would take about {wanted * events:.0e} events, "
                    f"and the limit is {limits.MAX_EVENTS:.0e}; raise --rel-error"
                )
            stopped = current().stopped
            size = least if stopped else max(least, LONG_ROUND / work, taken)
            if not stopped and wanted - taken < size + least:
                size = wanted - taken  # what a round would leave over is too small for another
            stage.follow(current().done - taken * work, wanted * work)
            try:
                expect(size * work)
                taken += take(size)
            except Stopped:
                if taken:
                    return
                continue
            if stopped:
                return
            if taken > 0.999 * wanted:
                error, minor = errors()
                if taken >= PATIENCE and error > rel_error:
                    raise ConvergenceError(
                        f"{model.source}: forward flux sampling is stuck at an error of {error:.2g}, since a "
                        "few trials carry the estimate; try another order parameter",
                        partial=partial(),
                    )
                if taken < PATIENCE and taken * events < max(MINOR_EVENTS, 1.5 * events):
                    error = max(error, minor / MINOR_SLACK)
                growth = min(max(error * error / (AIM * rel_error * rel_error), LEAST_GROWTH), MOST_GROWTH)
                wanted = taken * growth if error > rel_error else 0.0


def is_likely(probability: Sampled) -> bool:
    """Whether a route's probability may be above `LIKELY_ROUTE`, within two standard errors."""
    return bool(probability.value) and float(probability.value) * (1 + 2 * probability.error) > LIKELY_ROUTE


def largest_error(estimates: Iterable[Sampled]) -> float:
    """Among those that are not zero."""
    return max((estimate.error for estimate in estimates if estimate.value), default=0.0)
