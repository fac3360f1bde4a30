"""Routes that are conditions, from a file's keys and from `routes=`."""

import itertools
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import InputError
from fadeout.model import Model, with_routes

KEYS = {"species": {"S": 9, "E": 1, "I": 1}, "parameters": {"N": 4}, "reactions": [("I -> 0", "I")]}
MODEL = Model.build(**KEYS)
STATES = list(itertools.product(range(5), repeat=3))


def met(route):
    return (with_routes(MODEL, {"r": route}).route_met(STATES) == 0).tolist()


SIDES = st.sampled_from(["N", "2", "0", "N/8", "-1", "(N - 1)", "min(N, 3)"])
SUMS = st.sampled_from(["S", "E + I", "2*I - S", "(S + E)/2", "-(I - N*E)", "I*0.25 + 1", "N - S"])
RELATIONS = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
COMPARISONS = st.builds("{} {} {}".format, SUMS, RELATIONS, SIDES | SUMS) | st.builds(
    "{} {} {} {} {}".format, SIDES, RELATIONS, SUMS, RELATIONS, SIDES
)
CONDITIONS = st.recursive(
    COMPARISONS,
    lambda inner: st.builds(
        str.format, st.sampled_from(["{} and {}", "{} or {}", "({}) and ({})", "({} or {})"]), inner, inner
    ),
    max_leaves=3,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(CONDITIONS.filter(lambda text: text.count("!=") < 4))
def test_a_condition_means_what_it_does_in_python(text):
    code = compile(text, "condition", "eval")
    assert met(text) == [eval(code, {"S": s, "E": e, "I": i, "N": 4}) for s, e, i in STATES]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("I ≥ 3", "I >= 3"),
        ("I = 0", "I"),
        ("E + I < 1", "E, I"),
        ("E, I", ("I", "E")),
        ("I>1 AND S≠2", "I > 1 and S != 2"),
    ],
)
def test_other_spellings(one, other):
    assert met(one) == met(other)


def test_limits_follow_parameters_and_survive_rounding():
    model = with_routes(MODEL, {"r": "I >= 0.1*N"}).with_parameters({"N": 30})
    assert model.route_met([[0, 0, 2], [0, 0, 3]]).tolist() == [-1, 0]


BAD = {
    "J > 1": "unknown name 'J'",
    "J": "unknown species 'J'",
    "S*I > 1": "it has a product of counts",
    "I/S > 1": "it divides by a count",
    "I^2 > 1": "it has a power of a count",
    "exp(I) > 1": "it takes exp of a count",
    "I > t": "a condition cannot use t",
    "N > 1": "a comparison needs a species; the species are S, E, I",
    "I > 1 and S": "expected a comparison such as I >= 100",
    "I => 1": "there is no comparison =>",
    "I <> 1": "there is no comparison <>",
    "I >": "ends too soon",
    "(I > 1": "ends too soon",
    "I > 1)": "unexpected ')'",
    "I > 1 & S > 1": "unexpected '&'; join comparisons with `and` or `or`",
    "I > 1, S > 1": "unexpected ','; join comparisons",
    "not I > 1": "turn the comparison round",
    "E and I": "list them with commas",
    "I > 0,5": "decimal comma",
    "E + I": "list them with commas, or add a comparison",
    "I, I": "lists 'I' twice",
    ("I > 1", "S"): "a list holds only species",
    " and ".join(["I != 1"] * 8): "limit of 200 comparisons",
    "(" * 30 + "I > 1" + ")" * 30: "nested deeper than the limit",
    "I > 1" + " + 1" * 6000: "longer than the limit",
}


@pytest.mark.parametrize("route", BAD, ids=lambda route: str(route)[:20])
def test_bad_conditions(route):
    with pytest.raises(InputError, match=f"route 'r': .*{re.escape(BAD[route])}"):
        with_routes(MODEL, {"r": route})
    with pytest.raises(InputError, match=rf"extinction\.r: .*{re.escape(BAD[route])}"):
        Model.build(**KEYS, extinction={"r": route})


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ({}, "expected 1 to 500 names"),
        ({"r": 3}, "as text"),
        ({"": "I"}, "a route's name has"),
        ({"a": "I > 1", "b": "I>1"}, "the same condition as the route 'a'"),
        ({"r": "I > 1/(N - 4)"}, "is not finite"),
    ],
)
def test_bad_routes(routes, message):
    with pytest.raises(InputError, match=message):
        with_routes(MODEL, routes).route_met([1, 1, 1])


def test_routes_replace_those_of_a_file(shipped):
    assert list(shipped("sir", routes={"gone": "I", "large": "R >= 50"}).routes) == ["gone", "large"]
