"""The action must not depend on how a model is written, or on which of several minima is found first."""

import math
import re

import pytest
from pytest import approx

from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.periodic.barrier import cyclic_instantons
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.model import load_model

SEASONS = "(1 + 0.3*sin(t))"
TURNOVER = "0 -> S: 0.2*N", "S -> 0: 0.2*S", f"S + I -> 2 I: 3*{SEASONS}*S*I/N", "I -> 0: I"
SIRS = "S + I -> 2 I: 2*S*I/N", "I -> R: I", "R -> S: R/2"
CASES = {
    "fadeout in a season": ({"S": "N/3", "I": "2*N/15"}, TURNOVER, ["I"]),
    "trough in a season": ({"S": "N/3", "I": "2*N/15"}, TURNOVER, "I <= 0.01*N"),
    "sum within a conserved total": ({"S": "N/2", "I": "N/6", "R": "N/3"}, SIRS, "I + R >= 0.8*N"),
    "peak of an outbreak": ({"S": "0.9*N", "I": "N/10", "R": 0}, SIRS[:2], "I >= 0.4*N"),
}


def allee_patches(network, migration, route):
    """Two equal patches, each stable at the density (5 + sqrt 5) / 10."""
    own = "X -> 0: X", "X -> 2 X: 5*X^2/N", "2 X -> X: 5*X^3/N^2"
    reactions = [text.replace("X", name) for name in "AB" for text in own]
    start = dict.fromkeys("AB", f"{(5 + math.sqrt(5)) / 10}*N")
    moves = f"A -> B: {migration}*A", f"B -> A: {migration}*B"
    return network(start, *reactions, *moves, routes={"a": route}, N=1000)


@pytest.mark.parametrize("case", CASES)
def test_size_order_unit_of_time_and_rounding_do_not_matter(network, case):
    species, reactions, route = CASES[case]

    def solve(size=1000, order=1, unit=1.0, nudge=0.0):
        scaled = [
            re.sub(r"\bt\b", f"({unit}*t)", reaction) + f"*{unit * (1 + nudge * (-1) ** k)!r}"
            for k, reaction in enumerate(reactions)
        ]
        model = network(dict([*species.items()][::order]), *scaled[::order], routes={"a": route}, N=size)
        return driven_instanton(model, until=11 / unit)

    plain = solve()
    assert 0 < plain.error < 1e-5 * plain.action
    for change in {"size": 777_777}, {"order": -1}, {"unit": 365.0}, {"nudge": 1e-13}:
        assert solve(**change).action == approx(plain.action, abs=plain.error)
    assert solve(nudge=1e-3).action != approx(plain.action, abs=plain.error)


def test_escape_from_a_cycle_does_not_depend_on_them_either(tmp_path):
    def solve(species, size, unit):
        (path := tmp_path / "sis.yaml").write_text(
            f"size: N\nperiod: {5 / unit!r}\nparameters: {{N: {size}, u: {unit!r}}}\nspecies: {species}\n"
            "reactions:\n"
            "- {reaction: S + I -> 2 I, rate: 2*u*(1 + 0.3*sin(2*pi*u*t/5))*S*I/N}\n"
            "- {reaction: I -> S, rate: u*I}\n"
            "extinction: {low: I <= 0.1*N}\n"
        )
        return cyclic_instantons(load_model(path))

    plain, changed = solve("{S: N/2, I: N/2}", 1000, 1.0), solve("{I: N/2, S: N/2}", 55_550, 365 + 1e-11)
    assert changed.action == approx(plain.action, abs=plain.error)


@pytest.mark.long
def test_a_symmetric_saddle_point_is_not_taken_for_a_minimum(network, monkeypatch):
    """The symmetric path, of action 0.058, is the only start here, and Newton's method alone stops on it."""
    monkeypatch.setattr(Lagrangian, "first_to_vanish", lambda _: [])
    model = allee_patches(network, 0.1, "A + B <= 0.7*N")
    barrier, found = instantons(model), driven_instanton(model, until=500)
    assert found.action == approx(barrier.action, abs=found.error + barrier.error)
    assert found.action < 0.051


@pytest.mark.long
@pytest.mark.parametrize(("route", "together"), [(["A", "B"], 0.06502), ("A + B <= 0.9*N", 0.03767)])
def test_patches_go_in_turn_although_going_together_is_a_local_minimum(network, route, together):
    model = allee_patches(network, 1 / 30, route)
    barrier, found = instantons(model), driven_instanton(model, until=500)
    assert found.action == approx(barrier.action, abs=found.error + barrier.error)
    assert found.action < 0.98 * together


def test_a_later_deadline_keeps_an_early_peak(network):
    """Long after the outbreak, the few cases left suggest another start, far from any minimum."""
    species = {"S": "0.9*N", "I": "N/10", "R": 0}
    model = network(species, "S + I -> 2 I: 1.5*S*I/N", "I -> R: I", routes={"a": "I >= 0.3*N"}, N=1000)
    early, late = (driven_instanton(model, until=until) for until in (3, 100))
    assert late.action == approx(early.action, abs=early.error)
