"""Time scales that lie far apart."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from wkb import random_models
from wkb.reference import path_cost

from fadeout.errors import ConvergenceError
from fadeout.methods.wkb.stationary.barrier import instantons, sweep
from fadeout.methods.wkb.stationary.graph import Graph
from fadeout.model.reduction import essential


def test_slow_persisters_match_the_exact_time(shipped):
    assert instantons(shipped("persisters", alpha=1e-4, beta=1e-3)).ln_mean_time == approx(16.631376, abs=0.1)


@pytest.mark.long
def test_equal_fluxes_lead_to_the_closed_form_of_rare_bursts(network, monkeypatch):
    """The brief stage B is nearly one geometric burst, for which p = (x - 1)/2000 and S = 1/4000."""
    reactions = "A -> 0: 0.999*A", "A -> B: 0.001*A", "B -> 0: 200*B", "B -> B + A: 200*2000*B/(1 + A/N)"
    model, search = network({"A": "attractor", "B": "attractor"}, *reactions, N=1e6), Graph.search

    def only_by_continuation(graph, memories, *, afresh):
        if graph.landscape.model.reactions == model.reactions and not memories:
            raise ConvergenceError("lost")
        search(graph, memories, afresh="lost")

    monkeypatch.setattr(Graph, "search", only_by_continuation)
    assert sweep(model, [{}])[0].action == approx(1 / 4000, rel=0.01)


def assert_paths_cost_their_actions(model, barrier):
    """Each leg is one that tilted rates can drive, and the cost of that tilt is the action.

    The check knows only the mesh's nodes, and misses the tails beyond them. That limits its accuracy.
    """
    for route in barrier.routes.values():
        costs, misses = zip(*(path_cost(model, leg) for leg in route.legs if leg.action > 0), strict=True)
        assert sum(costs) == approx(route.action, rel=1e-3)
        assert max(misses) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hiv_burst", "ebola_reservoir", "measles_seir"])
def test_bursts_and_reservoirs_cost_their_actions(shipped, name):
    model = essential(shipped(name))
    barrier = instantons(model)
    assert_paths_cost_their_actions(model, barrier)
    assert barrier.error < 1e-3 * barrier.action


def test_the_cost_of_a_path_exposes_wrong_momenta(shipped):
    model = shipped("sis")
    (leg,) = instantons(model).routes["all"].legs
    assert path_cost(model, leg) == approx((leg.action, 0), abs=1e-4)
    cost, miss = path_cost(model, replace(leg, momentum=1.02 * leg.momentum))
    assert cost > 1.02 * leg.action
    assert miss > 0.02


@pytest.mark.parametrize(
    "seed",
    [pytest.param(s, marks=[pytest.mark.slow] * (s not in (1, 2))) for s in random_models.seeds(20, 200)],
)
def test_closed_forms_with_rates_over_four_decades(network, seed):
    species, reactions, routes, exact = random_models.solvable(seed)
    barrier = instantons(network(species, *reactions, routes=routes, N=1000), prefactor=False)
    for name, route in barrier.routes.items():
        assert abs(route.action - exact[name]) <= route.error < 1e-4 * exact[name]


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
@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[LOST] * (s == 307)) for s in random_models.seeds(18, 400)]
)
def test_random_models_with_rates_over_four_decades(network, seed):
    species, reactions, routes = random_models.stiff(seed)
    model = network(species, *reactions, routes=routes, N=1000)
    barrier = instantons(model, prefactor=False)
    assert_paths_cost_their_actions(model, barrier)
    assert barrier.error < 1e-4 * barrier.action
