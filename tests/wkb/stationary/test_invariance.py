"""The answer is the same, within its error, under changes to a model that cannot matter."""

import math

import numpy as np
import pytest
from pytest import approx
from wkb import random_models

from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model.reduction import essential

# The least action of measles. The greatest over the phase of its spiral is 1.024603e-5.
MEASLES_ACTION = 1.02105e-5
MEASLES = (
    dict.fromkeys("SEI", "attractor"),
    [
        "0 -> S: 0.02*N",
        "S -> 0: 0.02*S",
        "S -> E: 17*73*S*I/N",
        "E -> I: 45.625*E",
        "E -> 0: 0.02*E",
        "I -> 0: 73.02*I",
    ],
    {"fadeout": ["E", "I"]},
)


def variants(network, species, reactions, routes):
    """The model, and then at another size, in reverse order, in two other units of time, and moved by 1e-13.

    Each comes with the factor by which its rates are faster.
    """

    def scaled(factors):
        parts = (text.split(": ") for text in reactions)
        pairs = zip(parts, np.broadcast_to(factors, len(reactions)), strict=True)
        return [f"{jump}: {float(factor)!r}*({rate})" for (jump, rate), factor in pairs]

    yield network(species, *reactions, routes=routes, N=1000), 1
    yield network(species, *reactions, routes=routes, N=314159), 1
    yield network(dict(reversed(species.items())), *reversed(reactions), routes=routes, N=1000), 1
    for speed in 1 / 365, 3600:
        yield network(species, *scaled(speed), routes=routes, N=1000), speed
    noise = 1e-13 * np.random.default_rng(0).normal(size=len(reactions))
    yield network(species, *scaled(1 + noise), routes=routes, N=1000), 1


def assert_same_actions(barriers):
    for name in barriers[0].routes:
        actions, errors = np.transpose([(b.routes[name].action, b.routes[name].error) for b in barriers])
        assert (actions - errors).max() <= (actions + errors).min()
        assert (errors < 1e-4 * actions).all()


@pytest.mark.long
def test_measles_has_the_least_action(shipped):
    assert instantons(shipped("measles_three")).action == approx(MEASLES_ACTION, rel=1e-5)


@pytest.mark.slow
def test_measles_however_it_is_written(shipped, network):
    models = [model for model, _ in variants(network, *MEASLES)]
    models += [shipped("measles_three", N=size) for size in (1e5, 3e5)] + [essential(shipped("measles_seir"))]
    barriers = [instantons(model, prefactor=False) for model in models]
    assert_same_actions(barriers)
    assert barriers[0].action == approx(MEASLES_ACTION, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"),
    [
        *(("spiral", seed) for seed in random_models.seeds(6, 60)),
        *(("stiff", seed) for seed in random_models.seeds(2, 30)),
    ],
)
def test_random_actions(network, family, seed):
    models = variants(network, *getattr(random_models, family)(seed))
    assert_same_actions([instantons(model, prefactor=False) for model, _ in models])


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s != 4)) for s in random_models.seeds(8, 80)]
)
def test_random_actions_and_prefactors(network, seed):
    models, speeds = zip(*variants(network, *random_models.small(seed)), strict=True)
    barriers = [instantons(model) for model in models]
    assert_same_actions(barriers)
    ln_times = [b.ln_mean_time_at(1000) + math.log(speed) for b, speed in zip(barriers, speeds, strict=True)]
    # At a threshold the prefactor depends on the size, by where the counts fall beside it.
    del ln_times[1]
    assert ln_times == approx([ln_times[0]] * len(ln_times), abs=3e-3)
