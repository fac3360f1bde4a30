"""Time scales that lie far apart."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from wkb import random_models

from fadeout.errors import ConvergenceError
from fadeout.model.reduction import essential
from fadeout.wkb import instantons, sweep
from fadeout.wkb.stationary.graph import Graph


def test_slow_persisters_match_the_exact_time(shipped):
    assert instantons(shipped("persisters", alpha=1e-4, beta=1e-3)).ln_mean_time == approx(16.631376, abs=0.1)


@pytest.mark.long
def test_like_models_lead_to_the_closed_form_of_rare_bursts(network, monkeypatch):
    """The brief stage B is nearly one geometric burst, for which p = (x - 1)/2000 and S = 1/4000."""
    reactions = "A -> 0: 0.999*A", "A -> B: 0.001*A", "B -> 0: 200*B", "B -> B + A: 200*2000*B/(1 + A/N)"
    model, search = network({"A": "attractor", "B": "attractor"}, *reactions, N=1e6), Graph.search

    def only_by_continuation(graph, memories, *, survey, tick):
        if graph.landscape.model.reactions == model.reactions and not memories:
            raise ConvergenceError("lost")
        search(graph, memories, survey="lost", tick=tick)

    monkeypatch.setattr(Graph, "search", only_by_continuation)
    assert sweep(model, [{}])[0].action == approx(1 / 4000, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["measles_three", "measles_seir"])
def test_measles_however_it_is_written(shipped, name):
    assert instantons(essential(shipped(name))).action == approx(1.02105e-5, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv_burst", "ebola_reservoir"])
def test_bursts_and_reservoirs_converge(shipped, name):
    barrier = instantons(essential(shipped(name)))
    assert 0 < barrier.error < 1e-3 * barrier.action


@pytest.mark.long
def test_a_fast_species_is_lost_once_its_slow_food_has_run_low(network):
    """The food falls while X0 follows it, and then X0 dies out at fixed food: two birth-death actions."""
    species, reactions, routes = random_models.stiff(6455)
    model = network(species, *reactions, routes=routes, N=1000)
    path = instantons(model, prefactor=False).routes["X0 gone"]

    def growth(x, i):
        rates, changes = model.propensities(1000 * np.array(x)), model.changes[:, i]
        return np.log(rates[changes > 0].sum() / rates[changes < 0].sum())

    def settled(food):
        return brentq(lambda x: growth([x, food], 0), 0.5, 2)

    def action(food):
        falling = quad(lambda y: growth([settled(y), y], 1), food, path.chain[0].density[1])
        return falling[0] + quad(lambda x: growth([x, food], 0), 0, settled(food))[0]

    assert path.action == approx(minimize_scalar(action, bounds=(0.01, 1)).fun, rel=2e-3)


LOST = pytest.mark.xfail(raises=ConvergenceError, reason="the search may lose this orbit")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(s, marks=[LOST] * (s == 307)) for s in range(400)])
def test_random_models_with_rates_over_four_decades(network, seed):
    species, reactions, routes = random_models.stiff(seed)
    barrier = instantons(network(species, *reactions, routes=routes, N=1000), prefactor=False)
    assert 0 < barrier.error < 1e-4 * barrier.action
