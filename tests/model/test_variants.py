"""The models that the papers' scripts derive from their files."""

import pytest

from fadeout.errors import InputError
from fadeout.model import load_model, with_routes
from fadeout.model.variants import with_reaction, with_start
from fadeout.workflow.location import MODELS

MODEL = load_model(MODELS / "sis_turnover.yaml")


def test_a_variant_differs_in_one_thing():
    assert with_start(MODEL, {"I": 3}).start.tolist() == [100, 3]
    assert with_start(with_start(MODEL, {"I": 3}), {"I": None}).start.tolist() == [100, 100]
    assert with_routes(MODEL, {"all": ["S", "I"]}).route_met([[0, 0], [5, 0]]).tolist() == [0, -1]
    rates = MODEL.propensities([10, 5]).tolist()
    added = with_reaction(MODEL, "2 S -> 0", "mu*S*(S - 1)")
    assert (added.propensities([10, 5]).tolist(), added.changes[-1].tolist()) == ([*rates, 45], [-2, 0])
    changed = with_reaction(MODEL, "0 -> S", "7", replacing="0 -> S")
    assert changed.propensities([10, 5]).tolist() == [7, *rates[1:]]


@pytest.mark.parametrize(
    "derive",
    [
        lambda: with_start(MODEL, {"X": 1}),
        lambda: with_routes(MODEL, {"gone": ["X"]}),
        lambda: with_reaction(MODEL, "X -> 0", "1"),
        lambda: with_reaction(MODEL, "S -> 0", "X"),
        lambda: with_reaction(MODEL, "S -> 0", "S", replacing="X -> 0"),
    ],
)
def test_an_unknown_name_is_refused(derive):
    with pytest.raises(InputError, match="X"):
        derive()
