"""Time scales that lie far apart."""

import pytest
from pytest import approx
from wkb import random_models

from fadeout.errors import ConvergenceError
from fadeout.model.reduction import essential
from fadeout.wkb import instantons


def test_slow_persisters_match_the_exact_time(shipped):
    assert instantons(shipped("persisters", alpha=1e-4, beta=1e-3)).ln_mean_time == approx(16.631376, abs=0.1)


LOST = pytest.mark.xfail(raises=ConvergenceError, reason="the search is known to lose this orbit")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["measles_three", "measles_seir"])
def test_measles_however_it_is_written(shipped, name):
    assert instantons(essential(shipped(name))).action == approx(1.02105e-5, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv_burst", "ebola_reservoir"])
def test_bursts_and_reservoirs_converge(shipped, name):
    barrier = instantons(essential(shipped(name)))
    assert 0 < barrier.error < 1e-3 * barrier.action


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(s, marks=[LOST] * (s in (79, 139, 171))) for s in range(200)])
def test_random_models_with_rates_over_four_decades(network, seed):
    species, reactions, routes = random_models.stiff(seed)
    barrier = instantons(network(species, *reactions, routes=routes, N=1000), prefactor=False)
    assert 0 < barrier.error < 1e-4 * barrier.action
