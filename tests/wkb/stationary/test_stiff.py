"""Time scales that lie far apart."""

import pytest
from pytest import approx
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


LOST = pytest.mark.xfail(raises=ConvergenceError, reason="the search may lose this orbit")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(s, marks=[LOST] * (s in (278, 307))) for s in range(400)])
def test_random_models_with_rates_over_four_decades(network, seed):
    species, reactions, routes = random_models.stiff(seed)
    barrier = instantons(network(species, *reactions, routes=routes, N=1000), prefactor=False)
    assert 0 < barrier.error < 1e-4 * barrier.action
