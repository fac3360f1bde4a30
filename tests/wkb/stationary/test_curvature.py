"""An orbit that is a saddle of the action gives way to the minima beside it, and is never the answer."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from fadeout.errors import ConvergenceError
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.orbits import candidates, curvature, descent

TOTAL = 1.2


def cost(first):
    """The action of lowering two independent species from their attractor to `first` and TOTAL - `first`."""

    def slope(x):
        return np.log(x / (0.15 + 3 * x**2 / (1 + x**2)))

    return sum(quad(slope, brentq(slope, 1, 5), end)[0] for end in (first, TOTAL - first))


@pytest.fixture
def symmetric_search(network, monkeypatch):
    """Two equal species, for which Newton's method is started only from the path on which they stay equal."""
    polygons = candidates.first_polygons
    monkeypatch.setattr(candidates, "first_polygons", lambda connection: polygons(connection)[:1])
    monkeypatch.setattr(descent, "MAX_STEPS", 0)
    reactions = [
        text for x in "AB" for text in (f"0 -> {x}: N*(0.15 + 3*{x}^2/(N^2 + {x}^2))", f"{x} -> 0: {x}")
    ]
    return network({"A": "3*N", "B": "3*N"}, *reactions, routes={"low": f"A + B <= {TOTAL}*N"}, N=400)


def test_both_mirror_images_are_found_from_the_saddle_between_them(symmetric_search):
    barrier = instantons(symmetric_search)
    least = minimize_scalar(cost, bounds=(0.01, TOTAL / 2)).fun
    assert least < 0.99 * cost(TOTAL / 2)
    assert abs(barrier.action - least) <= barrier.error < 1e-5 * least
    assert len(barrier.escapes) == 2


def test_without_the_check_that_search_ends_on_the_saddle(symmetric_search, monkeypatch):
    monkeypatch.setattr(candidates, "minima", lambda orbit: [orbit])
    assert instantons(symmetric_search).action == approx(cost(TOTAL / 2), rel=1e-5)


def test_a_saddle_with_no_minimum_in_reach_is_refused(symmetric_search, monkeypatch):
    monkeypatch.setattr(curvature, "MAX_STEPS", 0)
    with pytest.raises(ConvergenceError, match="did not converge"):
        instantons(symmetric_search)
