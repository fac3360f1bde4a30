import math
import tracemalloc

import pytest
from solvers import exact_risk, first_passage

from fadeout.errors import MethodError
from fadeout.methods.master import MasterEquation
from fadeout.methods.master.evolution import projection
from fadeout.methods.master.passage import renewal
from fadeout.passage.budget import Budget, Stopped
from fadeout.passage.target import Target


@pytest.fixture(autouse=True)
def small_memory(monkeypatch):
    monkeypatch.setenv("FADEOUT_MEMORY", "1")


@pytest.mark.parametrize(
    ("name", "parameters"), [("measles_three", {}), ("seir", {"N": 1000}), ("sis", {"N": 1e9})]
)
def test_hopeless_sizes_are_refused_before_any_solve(shipped, monkeypatch, name, parameters):
    monkeypatch.delattr(renewal, "Solver")
    model = shipped(name, **parameters)
    for ask in (first_passage, lambda m: exact_risk(m, until=20)):
        with pytest.raises(MethodError, match=r"too large.*states.*limit"):
            ask(model)


@pytest.mark.slow
def test_many_switches_are_few_states(network):
    names = "ABCDEF"
    flips = [r for x in names for r in (f"0 -> {x}: 50*step(-{x})", f"{x} -> 0: 50*{x}")]
    # The 63 living states are a symmetric walk on a cube, which goes from corner to corner in 83.2 jumps.
    result = first_passage(network(dict.fromkeys(names, 1), *flips))
    assert result.ln_mean_time == pytest.approx(math.log(83.2 / 300))


def test_a_threshold_on_a_sum_is_refused_from_a_coarse_copy(network, monkeypatch):
    sizes, solver = [], renewal.Solver
    monkeypatch.setattr(
        renewal, "Solver", lambda points, *a, **k: sizes.append(len(points)) or solver(points, *a, **k)
    )
    reactions = "S -> E: 2*S*I/N", "E -> I: E", "I -> 0: I"
    routes = {"lost": "E, I", "outbreak": "E + I >= 150"}
    with pytest.raises(MethodError, match="too large"):
        first_passage(network({"S": "N", "E": 0, "I": 1}, *reactions, routes=routes, N=1e4))
    assert max(sizes) < 20_000


def ring(network, size):
    pairs = [("A", "B"), ("B", "C"), ("C", "A")]
    kinds = "{x} -> 2 {x}: 1.5*{x}", "{x} -> 0: {x} + 1.5*{x}^2/N", "{x} -> {y}: {x}/2"
    reactions = [kind.format(x=x, y=y) for x, y in pairs for kind in kinds]
    return network(dict.fromkeys("ABC", size // 3), *reactions, N=size)


def test_a_risk_that_plainly_outgrows_the_memory_is_refused_before_any_step(network, monkeypatch):
    monkeypatch.delattr(projection.Projection, "run")
    with pytest.raises(MethodError, match=r"needs about .* states and .* GB or more, and the limit is 1 GB"):
        exact_risk(ring(network, 600), until=10)


class StoppedAt(Budget):
    """Stops the work where a race would pause it."""

    def spend(self, work, *, ahead=0.0):
        self.done += work
        if self.done + ahead > self.allowance:
            raise Stopped


class StoppedAfter(StoppedAt):
    def spend(self, work, *, ahead=0.0):
        super().spend(work)


@pytest.mark.parametrize("target", [Target(wanted="mean"), Target(wanted="probability", until=10.0)])
def test_a_small_allowance_takes_little_memory(network, monkeypatch, target):
    monkeypatch.setenv("FADEOUT_MEMORY", "100")
    model = ring(network, 120)
    tracemalloc.start()
    try:
        with pytest.raises(Stopped):
            MasterEquation().solve(model, target, StoppedAt(1.0))
        assert tracemalloc.get_traced_memory()[1] < 0.2e9
    finally:
        tracemalloc.stop()


def test_a_stopped_mean_time_is_that_of_a_smaller_region_with_its_error(shipped):
    model = shipped("sir_turnover")
    whole, target = StoppedAt(), Target(wanted="mean")
    fine = MasterEquation().solve(model, target, whole).mean.time
    rough = MasterEquation().solve(model, target, StoppedAfter(0.99 * whole.done)).mean.time
    assert fine.error < 1e-6 < rough.error < 0.1
    assert 0 < abs(rough.ln - fine.ln) < rough.error
