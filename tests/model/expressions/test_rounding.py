import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fadeout

CAPACITIES = [
    "I*(1 - step(I - f*N))",
    "I*(1 - I/(f*N))",
    "I*(1 - I/f/N)",
    "I*(-I + N*f)",
    "I*(0.1 - 0.1*I/(f*N))",
    "I*(f*N + slope*I)",
    "I*(f*N - (I - 1) - 1)",
    "I*max(f - I/N, 0)",
    "I*log(f*N/I)",
    "I*(1 - step(log(I/(f*N))))",
    "I*(1 - step(I - f*N*exp(1 + slope)))",
    "I*(1 - step(I - f*N*(1 + step(t - 1000))))",
    "(2 + cos(t))*I - (2 + cos(t))*I*I/(f*N)",
]


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    rate=st.sampled_from(CAPACITIES), percent=st.integers(2, 99), size=st.sampled_from([100, 10**4, 10**8])
)
def test_a_rate_stops_at_the_count_that_meets_the_same_route(network, rate, percent, size):
    reactions, routes = (f"I -> 2 I: {rate}", "I -> 0: I"), {"full": "I >= f*N"}
    model = network({"I": 1}, *reactions, routes=routes, N=size, f=percent / 100, slope=-1)
    counts = np.array([[-1], [0]]) + percent * size // 100
    assert model.route_met(counts).tolist() == [-1, 0]
    assert np.sign(model.propensities(counts)[:, 0]).tolist() == [1, 0]


@pytest.mark.parametrize("method", ["exact", "ssa", "ffs"])
@pytest.mark.parametrize(
    ("name", "parameters", "time"),
    [
        ("step_rounding", {}, 2.59286),
        ("capacity_rounding", {}, 4.13741),
        ("capacity_rounding", {"f": 0.29}, 139.659),
    ],
)
def test_every_method_rounds_alike(shipped, method, name, parameters, time):
    # One individual more would give the step 5% more time, which is ten of these errors.
    rel_error = 0.005 if name == "step_rounding" else 0.05
    result = fadeout.extinction(shipped(name, **parameters), method=method, rel_error=rel_error)
    assert result.ln_mean_time == pytest.approx(np.log(time), abs=4 * (result.ln_mean_time_se or 1e-6))


def test_neighbouring_counts_stay_distinct_however_large(network):
    model = network({"I": 10**15 - 100}, "I -> 2 I: N - I", routes={"full": "I >= N"}, N=10**15)
    counts = np.array([[10**15 - 1], [10**15]])
    assert model.propensities(counts)[:, 0].tolist() == [1, 0]
    assert model.route_met(counts).tolist() == [-1, 0]


def test_a_rate_that_is_meant_to_be_tiny_is_kept(network):
    model = network({"I": 1}, "I -> 0: 1 - exp(-p*I)", p=1e-13)
    assert model.propensities([1])[0] == pytest.approx(1e-13, rel=1e-2, abs=0)
