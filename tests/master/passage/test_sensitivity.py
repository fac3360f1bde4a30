import math

import numpy as np
import pytest
from solvers import first_passage

from fadeout.methods.master.passage import sensitivity


def differences(ln_time, model, step=1e-5):
    def moved(name, sign):
        return ln_time(model.with_parameters({name: model.parameters[name] * math.exp(sign * step)}))

    return {name: (moved(name, 1) - moved(name, -1)) / (2 * step) for name in model.parameters}


@pytest.fixture
def adjoint_only(monkeypatch):
    monkeypatch.delattr(sensitivity, "_central_difference")


def test_reference(shipped, adjoint_only):
    result = first_passage(shipped("sis", R0=1.5), sensitivity=True)
    assert result.ln_mean_time == pytest.approx(14.554989, abs=1e-6)
    assert result.sensitivity["R0"] == pytest.approx(61.2947, abs=1e-4)
    assert first_passage(shipped("sis")).sensitivity is None


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 30))])
def test_random_networks_against_differences(random_model, dense, adjoint_only, seed):
    model = random_model(seed)
    expected = differences(lambda m: dense(m).first_passage(digits=30)[0], model)
    assert first_passage(model, sensitivity=True).sensitivity == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("start", "size"), [(300, 400), (2, 1000), (9000, 15000)])
def test_very_long_times(network, adjoint_only, start, size):
    reactions = "A -> 2 A: c*b*A", "A -> 0: c*(A + A^2/K) + zero*A"
    model = network({"A": start}, *reactions, b=2, c=3, K=size, zero=0, unused=5)
    result = first_passage(model, sensitivity=True)
    assert result.ln_mean_time > 100
    expected = differences(lambda m: first_passage(m, rtol=1e-10).ln_mean_time, model)
    assert result.sensitivity == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert result.sensitivity["zero"] == result.sensitivity["unused"] == 0


def test_a_long_lived_state_that_the_start_hardly_ever_reaches(network, adjoint_only):
    model = network({"A": 5}, "A -> 2 A: a*A^2/1000", "A -> 0: A + b*A^3/1e6", a=9, b=9)
    expected = differences(lambda m: first_passage(m, rtol=1e-10).ln_mean_time, model)
    assert first_passage(model, sensitivity=True).sensitivity == pytest.approx(expected, rel=1e-6)


def test_two_long_lived_states(network):
    def ln_time(model):
        """The textbook double sum."""
        n, (a, b) = np.arange(1, 600), model.parameters.values()
        weights = np.append(0, np.cumsum(np.log((a + b * (n[:-1] >= 150)) / n[1:])))
        return np.logaddexp.reduce((np.logaddexp.accumulate(weights[::-1])[::-1] - weights - np.log(n))[:60])

    model = network({"A": 60}, "0 -> A: a + b*step(A - 150)", "A -> 0: A", a=60, b=250)
    assert first_passage(model, sensitivity=True).sensitivity == pytest.approx(
        differences(ln_time, model), rel=1e-6
    )


def test_every_function_is_differentiated(network, adjoint_only):
    rate = (
        "exp(-a) + log(a) + sqrt(a) + sin(a) - cos(a)/a + tanh(a) + abs(1 - a) + min(a, A) + max(a, A) + A^a"
    )
    model = network({"A": 4}, f"A -> 0: A*({rate})*step(a)", a=2.5)
    expected = differences(lambda m: first_passage(m).ln_mean_time, model)
    assert first_passage(model, sensitivity=True).sensitivity == pytest.approx(expected, rel=1e-8)
