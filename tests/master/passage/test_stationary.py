import math

import numpy as np
import pytest
from scipy.special import logsumexp
from solvers import first_passage

from fadeout.errors import MethodError
from fadeout.methods.master.passage.stationary import quasi_stationary

FAST = {
    "logistic": ({"A": 2}, ["A -> 2 A: 1.2*A*(1 - A/40)", "A -> 0: A"], None),
    "a small gap": ({"A": 40}, ["A -> 2 A: step(39 - A)", "A -> 0: 1.5*step(A - 1)"], None),
    "two routes": (
        {"A": 3, "B": 3},
        ["A -> 2 A: A*(12 - A)/6", "A + B -> 2 B: A*B*step(11 - B)/5", "B -> 0: B"],
        {"a": ["A"], "b": ["B"]},
    ),
    "a slower class downstream": (
        {"A": 3, "B": 3},
        ["A -> 2 A: A*(9 - A)/4", "A -> 0: A", "B -> 2 B: B*(9 - B)/6", "B -> 0: B"],
        None,
    ),
}


@pytest.mark.parametrize("name", FAST)
def test_fast_decay_against_a_dense_eigenvector(network, dense, name):
    start, reactions, routes = FAST[name]
    model = network(start, *reactions, routes=routes)
    chain = dense(model)
    n, generator = len(chain.states), chain.generator()
    values, vectors = np.linalg.eig(generator[:n, :n].T)
    expected = vectors[:, values.real.argmax()].real
    expected /= expected.sum()
    result = quasi_stationary(model)
    found = dict(zip(map(tuple, result.states), np.exp(result.ln_probability), strict=True))
    assert [found.get(state, 0) for state in chain.states] == pytest.approx(expected, rel=1e-5, abs=1e-8)
    assert math.exp(result.ln_rate) == pytest.approx(-values.real.max(), rel=1e-6)
    assert np.exp(list(result.ln_route_rates.values())) == pytest.approx(
        expected @ generator[:n, n:], rel=1e-6
    )


def test_a_subcritical_branching_process_has_a_geometric_distribution(network):
    result = quasi_stationary(network({"A": 3}, "A -> 2 A: 0.9*A", "A -> 0: A"))
    assert result.ln_rate == pytest.approx(math.log(0.1), abs=1e-6)
    assert np.exp(result.ln_probability[:30]) == pytest.approx(0.1 * 0.9 ** np.arange(30), rel=1e-5)


@pytest.mark.parametrize(
    ("start", "reactions", "routes", "distribution"),
    [
        ({"A": 50}, ["A -> 0: A"], None, {(1,): 1}),
        ({"S": 40, "I": 1}, ["S + I -> 2 I: S*I/20", "I -> 0: I"], {"over": ["I"]}, {(0, 1): 1}),
        ({"A": 2, "B": 0}, ["A -> B: A", "B -> 0: B"], None, {(0, 1): 1}),
        ({"A": 3, "B": 1}, ["A -> 0: A", "B -> 0: B"], None, {(1, 0): 0.75, (0, 1): 0.25}),
    ],
)
def test_the_last_survivor(network, start, reactions, routes, distribution):
    result = quasi_stationary(network(start, *reactions, routes=routes))
    assert dict(zip(map(tuple, result.states), np.exp(result.ln_probability), strict=True)) == pytest.approx(
        distribution
    )
    assert result.ln_rate == pytest.approx(0, abs=1e-9)


def test_slow_decay_is_the_inverse_of_the_mean_time(shipped):
    result = quasi_stationary(shipped("sis1", N=10_000, **{"lambda": 3}))
    assert result.ln_rate == pytest.approx(-4315.482465, abs=1e-6)
    assert logsumexp(result.ln_probability) == pytest.approx(0, abs=1e-9)


def test_slow_route_rates_share_out_as_the_route_probabilities(shipped):
    result = quasi_stationary(shipped("predator_prey", a=3, Gamma=1.5, N=50))
    assert result.ln_rate == pytest.approx(-13.4245576, abs=1e-4)
    assert result.ln_route_rates["prey_first"] - result.ln_rate == pytest.approx(
        math.log(0.58136335), abs=1e-4
    )


@pytest.mark.slow
def test_survivors_of_predator_prey_are_prey_alone(shipped, network):
    result = quasi_stationary(shipped("predator_prey", {"all": ("R", "F")}, Gamma=1, N=40))
    alone = first_passage(network({"R": 80}, "R -> 2 R: 2*R", "R -> 0: R + R*(R - 1)/80"))
    assert not result.states[:, 1].any()
    assert result.ln_rate == pytest.approx(-alone.ln_mean_time, abs=1e-6)


def test_time_dependent_rates_are_refused(shipped):
    with pytest.raises(MethodError, match="fadeout risk"):
        quasi_stationary(shipped("verhulst_step"))


def test_the_distribution_is_a_result(shipped):
    from matplotlib.figure import Figure

    distribution = quasi_stationary(model := shipped("sis"))
    assert list(distribution.to_dataframe()) == [*model.species, "ln_probability"]
    assert "rate of extinction" in str(distribution) and distribution.record()["species"] == list(
        model.species
    )
    assert len(distribution.plot(Figure().subplots()).lines) == len(model.species)
