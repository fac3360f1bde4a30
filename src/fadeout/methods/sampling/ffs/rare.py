"""Reactions so rare that a sample never fires them, and which may yet carry an answer.

Splitting multiplies runs that have made progress. It cannot make a single unlikely jump happen, such as a
mutation or the onset of a catastrophe. If a run fires the reaction j an expected f_j = E[integral w_j dt]
times, a sample worth n plain runs is blind to it where n f_j is small. Such a reaction is fired by hand, from
states drawn in proportion to w_j dt. If plain runs from there have an outcome with the probability p, then
about f_j p of that outcome's probability is missing from the sample.
"""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs.ensemble.binning import resample
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.cost import RUN_COST
from fadeout.model import Counts, Floats, Mask, Model

# A reaction is unsampled if it is expected to fire fewer times than this in the whole sample.
FEWEST_FIRINGS = 10
# Rates are read from so many plain runs. The times are spaced evenly, and also in the logarithm from this
# share of the span on, which resolves a quick transient.
RUNS, LOOKS, EARLIEST = 16, 32, 1e-4
# A reaction is fired from so many states, and each is followed by about PROBE_EVENTS, within PROBE_RUNS.
FIRINGS, PROBE_EVENTS, PROBE_RUNS = 16, 1e7, (4, 1024)
# A firing matters if it makes an outcome this many times likelier, and adds this share of the wanted error.
GAIN, TOLERABLE = 10, 0.5

Pacing = Callable[[batch.Plan], batch.Plan]


def require_sampled(
    model: Model,
    answers: Mapping[int, Decimal],
    *,
    start: Counts,
    span: float,
    until: float,
    runs: float,
    rel_error: float,
    seed: int,
    lasting: Callable[[Floats], Mask] | None = None,
    paced: Pacing = lambda plan: plan,
) -> None:
    """Raise `MethodError` if a reaction that `runs` runs of length `span` miss would change `answers`.

    Those are the probabilities, or bounds on them, of having met each route by `until`. The key -1 is for
    being alive then, in a state where `lasting` holds if that is given. `paced` may give a faster kind of
    step to the runs from which rates are read.
    """
    for j, firings, ends in _fired(model, start, span, until, runs, seed, paced):
        outcomes = model.route_met(ends)
        for outcome, answer in answers.items():
            hits = outcomes == outcome
            chance = float(np.mean(hits & lasting(ends) if lasting and outcome < 0 else hits))
            if chance > GAIN * answer and firings * chance > TOLERABLE * rel_error * float(answer):
                raise MethodError(
                    f"{model.cite(model.reactions[j])}: this reaction fires in about {firings:.0e} of the "
                    f"runs, too few for splitting to sample, yet it matters: {chance:.2g} of those then "
                    f"{'live on' if outcome < 0 else 'end'}. Splitting cannot resolve a single rare step"
                )


def _fired(
    model: Model, start: Counts, span: float, until: float, runs: float, seed: int, paced: Pacing
) -> Iterator[tuple[int, float, Floats]]:
    """For each unsampled reaction: its index, f_j, and the counts at `until` of runs that fired it."""
    edges = span * np.union1d(np.linspace(0, 1, LOOKS + 1), np.geomspace(EARLIEST, 1, LOOKS))
    times = (edges[:-1] + edges[1:]) / 2

    def run(plan: batch.Plan) -> batch.Outcome:
        watch = limits.watch_cost(model, until=until, runs=plan.jobs)
        return batch.run(model, plan, watch=watch)

    plain = run(paced(batch.Plan(jobs=RUNS, starts=start, stream=(seed, "rare"), until=span, grid=times)))
    alive = times < np.where(model.route_met(plain.counts) < 0, np.inf, plain.ends[:, at.END_TIME])[:, None]
    states = np.where(alive[..., None], plain.samples, start)
    rates = model.evaluate(model.rates, states, times)
    firings = np.where(alive[..., None], rates, 0.0) * np.diff(edges)[:, None]
    # One that is quick in any of the runs is reached by gradual progress, which splitting does follow.
    most = firings.max(axis=0).sum(axis=0)
    each = (plain.events / RUNS + RUN_COST) * until / span
    copies = int(np.clip(PROBE_EVENTS / each, *PROBE_RUNS))
    for j in np.flatnonzero((most > 0) & (most * runs < FEWEST_FIRINGS) & model.changes.any(axis=1)).tolist():
        ends = []
        for k, cell in enumerate(resample(firings[..., j].ravel(), FIRINGS, 0.5).tolist()):
            row, look = divmod(cell, len(times))
            after, stream = states[row, look] + model.changes[j], (seed, "rare", j, k)
            plan = batch.Plan(jobs=copies, starts=after, stream=stream, begin=float(times[look]), until=until)
            ends.append(run(plan).counts)
        yield j, float(firings[..., j].sum()) / RUNS, np.concatenate(ends)
