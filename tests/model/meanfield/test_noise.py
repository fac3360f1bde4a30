"""The linear noise approximation is exact for the variances of linear networks, which have closed forms."""

import numpy as np
import pytest
from pytest import approx

from fadeout.model.meanfield.noise import Fluctuations, stationary_covariance


@pytest.mark.parametrize("speed", [1, 1e6])
def test_arrivals_and_departures_give_poisson_counts(network, speed):
    model = network({"A": 0, "B": 0}, "0 -> A: 100*(2 + sin(t))", "A -> B: A", f"B -> 0: {speed}*B")
    times = np.linspace(0, 10, 401)
    path = model.mean_field.flow([0, 0], times)
    covariance = Fluctuations(model.mean_field, times, path).covariance()[40:]
    assert covariance / path[40:, :, None] == approx(np.tile(np.eye(2), (361, 1, 1)), abs=3e-3)


def test_a_conserved_total_gives_binomial_counts_after_any_long_step(network):
    field = network({"A": 75, "B": 25}, "A -> B: A", "B -> A: 3*B").mean_field
    counts, binomial = np.array([75.0, 25.0]), 100 * 3 / 16 * np.array([[1, -1], [-1, 1]])
    assert stationary_covariance(field, counts) == approx(binomial)
    for end in 10, 1e6, 1e300:
        noise = Fluctuations(field, np.array([0, end]), np.array([counts, counts]))
        assert noise.covariance()[-1] == approx(binomial, rel=1e-2)


def test_saturation_keeps_the_variance_of_growth_below_its_true_value(network):
    field, times = network({"A": 10}, "A -> 2 A: A").mean_field, np.linspace(0, 3, 301)
    path = 10 * np.exp(times)[:, None]
    free, limited = (Fluctuations(field, times, path, saturating=s).covariance()[-1, 0, 0] for s in (0, 1))
    assert free == approx(10 * (np.exp(6) - np.exp(3)), rel=1e-3)
    assert limited == approx(10 * (np.exp(3) - np.exp(-6)) / 3, rel=1e-3)


def test_periodic_arrivals_give_poisson_counts_in_every_season(network):
    field = network({"A": 0}, "0 -> A: 100*(2 + sin(t))", "A -> 0: A/10").mean_field
    times = np.linspace(0, 2 * np.pi, 201)
    path = (2000 + 100 * (np.sin(times) / 10 - np.cos(times)) / 1.01)[:, None]
    noise = Fluctuations(field, times, path)
    assert noise.periodic_covariance(forced=True, doublings=10)[:, 0] == approx(path, rel=1e-3)
