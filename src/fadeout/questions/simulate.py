"""Sample paths of a model."""

from fadeout.methods.sampling.gillespie import paths
from fadeout.methods.sampling.gillespie.paths import Ensemble
from fadeout.model import Model
from fadeout.questions.asking import Inquiry, inquire, require_model


def simulate(
    model: Model,
    *,
    until: float,
    points: int = 101,
    runs: int = 1,
    seed: int = 0,
    threads: int = 1,
    time_limit: float | None = None,
) -> Ensemble:
    """Exact Gillespie runs, sampled at `points` evenly spaced times from 0 to `until`, both included.

    Runs go on past extinction routes. The result depends on `seed`, and not on `threads`. Raises
    `MethodError` if the runs are not complete after `time_limit` seconds.
    """
    require_model(model)

    def work(inquiry: Inquiry) -> Ensemble:
        with inquiry.budget:
            return paths.simulate(model, until=until, points=points, runs=runs, seed=seed, threads=threads)

    return inquire(model, work, time_limit)
