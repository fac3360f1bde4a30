import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import InputError
from fadeout.model import Model
from fadeout.model.conservation import Coordinates, independent
from fadeout.model.reachability import Reach, first_appearances, nearest_state, require_alive

SIR = [("S + I -> 2 I", "S*I"), ("I -> R", "I")]


def build(species, reactions, **routes):
    return Model.build(species=species, reactions=reactions, extinction=routes or None)


@pytest.mark.parametrize(
    ("species", "reactions", "routes", "possible"),
    [
        ({"S": 9, "I": 1, "R": 0}, SIR, {"all": "S, I, R", "gone": "I"}, [False, True]),
        ({"S": 9, "I": 1, "R": 0}, SIR, {"a": "I >= 11", "b": "I >= 10", "c": "S > 9"}, [False, True, False]),
        (
            {"A": 5},
            [("A -> 3 A", "A"), ("2 A -> 0", "A*(A - 1)")],
            {"odd": "A", "low": "A <= 1"},
            [False, True],
        ),
        ({"A": 5}, [("A -> 2 A", "A"), ("2 A -> A", "A*(A - 1)")], {"floor": "A"}, [False]),
        ({"A": 5}, [("A -> 0", "A")], {"gone": "A", "low": "A <= 2"}, [False, True]),
        ({"A": 5}, [("A -> 2 A", "A*(9 - A)")], {"past": "A >= 10"}, [False]),
        ({"A": 7, "B": 2}, [("A + B -> 0", "A*B")], {"a": "A", "b": "B"}, [False, True]),
        ({"A": 5, "B": 0}, [("A -> 0", "A*B"), ("B -> 2 B", "B")], {"never": "A"}, [False]),
    ],
)
def test_routes_that_cannot_be_met(species, reactions, routes, possible):
    model = build(species, reactions, **routes)
    assert Reach(model, model.start).routes().tolist() == possible


SEIRS = [("S -> E", "S*I"), ("E -> I", "E"), ("I -> R", "I"), ("R -> S", "R")]
QUARANTINE = [("S -> Q", "S"), ("Q -> S", "Q")]


@pytest.mark.parametrize(
    ("species", "reactions", "hint"),
    [
        ({"S": 9, "I": 1, "R": 0}, SIR, "gone: I"),
        ({"I": 1, "R": 5, "S": 9}, SIR, "gone: I"),
        ({"S": 9, "E": 0, "I": 1, "R": 0}, [*SEIRS, ("0 -> S", "S + E + I + R")], "gone: E, I"),
        ({"E": 1, "I": 0, "R": 0, "Q": 1, "S": 9}, [*SEIRS[:3], *QUARANTINE], "gone: E, I"),
        ({"A": 5, "B": 0}, [("A -> B", "A")], "gone: A"),
        ({"A": 5}, [("A -> 2 A", "A"), ("2 A -> A", "A*(A - 1)")], "NAME: A <= COUNT"),
        ({"A": 5, "B": 0}, [("A -> 0", "A*B")], "NAME: A <= COUNT"),
    ],
)
def test_the_route_that_is_proposed_can_be_met(species, reactions, hint):
    model = build(species, reactions)
    assert f'--route "{hint}"' in Reach(model, model.start).explain_closed_routes()


MOVES = [
    "A -> 0",
    "B -> 0",
    "A -> B",
    "B -> A",
    "A + B -> 0",
    "A + B -> 2 B",
    "2 A -> 0",
    "2 A -> B",
    "2 B -> A",
]
RATES = {"A": "A", "B": "B", "A + B": "A*B", "2 A": "A*(A - 1)", "2 B": "B*(B - 1)"}
ROUTES = [
    "A",
    "B",
    "A, B",
    "A <= 2",
    "B >= 6",
    "A + B < 4",
    "A == 1 and B > 1",
    "A > 6 or B == 1",
    "A < B - 3",
]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.sampled_from(MOVES), min_size=1, max_size=3, unique=True),
    st.lists(st.sampled_from(ROUTES), min_size=1, max_size=3, unique=True),
    st.tuples(st.integers(3, 6), st.integers(2, 5)),
)
def test_no_route_that_a_search_meets_is_called_impossible(moves, routes, start):
    reactions = [(move, RATES[move.split(" -> ")[0]]) for move in moves]
    model = build(
        dict(zip("AB", start, strict=True)), reactions, **{f"r{k}": r for k, r in enumerate(routes)}
    )
    states, met = [start], set()
    for state in states if model.route_met(start) < 0 else ():
        for after in map(tuple, state + model.changes[model.propensities(state) > 0]):
            if (route := int(model.route_met(after))) >= 0:
                met.add(route)
            elif after not in states:
                states.append(after)
    assert met <= set(np.flatnonzero(Reach(model, model.start).routes()))


def test_a_start_that_meets_a_condition():
    model = build({"A": 3}, [("A -> 0", "A")], low="A <= 0.1*30")
    with pytest.raises(InputError, match=r"\(A=3\) already meet the route 'low'"):
        require_alive(model, model.start)


def test_the_nearest_state_keeps_parity_and_totals():
    pairs = build({"A": 4}, [("A -> 3 A", "A"), ("2 A -> 0", "A*(A - 1)")])
    assert nearest_state(pairs, pairs.start, np.array([10.9])).tolist() == [10]
    closed = build({"S": 9, "I": 1, "R": 0}, SIR, gone="I")
    assert nearest_state(closed, closed.start, np.array([3.4, 3.3, 3.3])).sum() == 10
    assert first_appearances(closed, np.array([8, 2, 0])).tolist() == [[8, 1, 1]]


def test_free_species_fix_the_others():
    changes = build({"S": 9, "I": 1, "R": 0}, SIR).changes
    assert (free := independent(changes, [1, 2, 0])) == [1, 2]
    assert Coordinates(changes, free, [9, 1, 0]).lift([3, 5]).tolist() == [2, 3, 5]
