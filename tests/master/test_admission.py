import pytest
from solvers import exact_risk, first_passage

from fadeout.errors import MethodError, NoMeanTime
from fadeout.methods.master import estimate_cost
from fadeout.methods.master.evolution import projection
from fadeout.methods.master.passage import renewal
from fadeout.methods.master.passage.stationary import quasi_stationary


@pytest.mark.parametrize(
    ("name", "parameters"), [("measles_three", {}), ("seir", {"N": 1000}), ("sis", {"N": 1e9})]
)
def test_hopeless_sizes_are_refused_before_any_solve(shipped, monkeypatch, name, parameters):
    monkeypatch.delattr(renewal, "Solver")
    model = shipped(name, **parameters)
    for ask in (estimate_cost, first_passage, lambda m: exact_risk(m, until=20)):
        with pytest.raises(MethodError, match=r"too large.*needs.*states.*limit"):
            ask(model)


@pytest.mark.parametrize("name", ["sis", "two_patches", "switching_logistic"])
def test_a_comfortable_estimate_is_near_the_states_that_are_used(shipped, name):
    estimate = estimate_cost(model := shipped(name))
    assert estimate.comfortable and 0.1 < estimate.states / len(quasi_stationary(model).states) < 10


def test_doubtful_cases_are_left_to_the_solver(network, shipped):
    runaway = network({"A": 5, "B": 5}, "A -> A + B: 2*A", "B -> A + B: 2*B", "A -> 0: A", "B -> 0: B")
    assert not estimate_cost(runaway).comfortable
    assert not estimate_cost(shipped("sis", R0=3, N=1e4), until=100).comfortable


@pytest.mark.slow
def test_many_switches_are_few_states(network):
    names = "ABCDEF"
    flips = [r for x in names for r in (f"0 -> {x}: 50*step(-{x})", f"{x} -> 0: 50*{x}")]
    assert estimate_cost(network(dict.fromkeys(names, 1), *flips)).states > 0


def test_other_causes(network):
    with pytest.raises(NoMeanTime):
        estimate_cost(network({"A": 5}, "A -> 2 A: A"))
    with pytest.raises(MethodError, match="do not depend on t"):
        estimate_cost(network({"A": 5}, "A -> 0: A*t"))
    with pytest.raises(MethodError, match="both t and a count"):
        estimate_cost(network({"A": 5}, "A -> 0: A*step(t - A)"), until=9)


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


def ring(network, size, season="1"):
    pairs = [("A", "B"), ("B", "C"), ("C", "A")]
    kinds = "{x} -> 2 {x}: 1.5*{x}*{season}", "{x} -> 0: {x} + 1.5*{x}^2/N", "{x} -> {y}: {x}/2"
    reactions = [kind.format(x=x, y=y, season=season) for x, y in pairs for kind in kinds]
    return network(dict.fromkeys("ABC", size // 3), *reactions, N=size)


@pytest.mark.parametrize(("size", "season"), [(150, "1"), (60, "(1 + sin(t)/9)")])
def test_a_risk_that_would_outgrow_its_limit_is_refused_before_any_step(network, monkeypatch, size, season):
    monkeypatch.delattr(projection.Projection, "run")
    with pytest.raises(MethodError, match=r"needs over .* states, and the limit for following"):
        exact_risk(ring(network, size, season), until=10)


def test_a_step_in_the_rates_does_not_lower_the_limit(network):
    assert estimate_cost(ring(network, 60, "step(5 - t)"), until=10).states > 0
