import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import FadeoutError, InputError
from fadeout.model import load_model

PLAIN = """\
size: N
parameters: {birth: 2, mu: 0.001, N: 50}
species:
  R: N/2
  F: 4
reactions:
  - {reaction: R -> 2 R, rate: birth*R}
  - {reaction: F + R -> 2 F, rate: F*R/N}
  - {reaction: F -> 0, rate: mu*F}
extinction:
  prey: [R]
  both: [R, F]
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "m.yaml"

    def load(text, parameters=None, encoding="utf-8"):
        path.write_text(text, encoding=encoding)
        return load_model(path, parameters)

    return load


def test_a_plain_file(load):
    model = load(PLAIN)
    assert (model.name, model.species, model.size) == ("m", ("R", "F"), "N")
    assert model.start.tolist() == [25, 4]
    assert model.changes.tolist() == [[1, 0], [-1, 1], [0, -1]]
    assert model.propensities([10, 5]) == pytest.approx([20, 1, 0.005])
    assert model.route_met([[1, 0], [0, 1], [0, 0]]).tolist() == [-1, 0, 0]
    assert load(PLAIN.partition("extinction")[0]).routes == {"all": ("R", "F")}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("0.001", '"0.001"'),
        ("0.001", "1/1000"),
        ("2 R", "2R"),
        ("2 R", "R + R"),
        ("->", "→"),
        ("-> 0", "-> ∅"),
        ("-> 0", "->"),
        ("[R]", "R"),
        ("[R, F]", "R, F"),
        ("\n", "\r\n"),
        ("  ", "\t"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_spellings_give_the_same_model(load, old, new, encoding):
    assert load(PLAIN.replace(old, new), encoding=encoding) == load(PLAIN)


@pytest.mark.parametrize("name", ["NO", "on", "y", "Φ", "E", "lambda", "Füchse"])
def test_species_names(load, name):
    model = load(PLAIN.replace("F", name))
    assert model.species == ("R", name)
    assert model.propensities([10, 5]) == pytest.approx([20, 1, 0.005])


def test_a_micro_sign_from_windows_can_be_set_as_mu(load):
    model = load(PLAIN.replace("mu", "\u00b5"), {"\u03bc": 3}, encoding="cp1252")
    assert model.propensities([10, 5])[2] == 15


def test_the_model_in_the_manual(load):
    manual = (Path(__file__).parents[3] / "docs/model-file.md").read_text(encoding="utf-8")
    assert load(re.search(r"```yaml\n(.*?)```", manual, re.S)[1]).start.tolist() == [48, 38]


def test_min_between_braces(load):
    assert load(PLAIN.replace("birth*R", "min(R, 7)")).propensities([10, 5])[0] == 7


def test_starting_counts_follow_parameters(load):
    model = load(PLAIN, {"N": 75})
    assert model.start.tolist() == [38, 4]
    assert model.with_parameters({"N": 10}).start.tolist() == [5, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("reactions", "reactoins", ":6: reactoins: unknown key; did you mean 'reactions'?"),
        (", rate: mu*F", "", ":9: reactions[3].rate: this is required"),
        ("mu*F", "nu*F", ":9: reactions[3].rate: unknown name 'nu'; did you mean"),
        ("mu*F", "0,5*F", ":9: reactions[3].rate: in '0,5*F': found a decimal comma"),
        ("mu*F", "9**9**9", ":9: reactions[3].rate: 9 ** 3.8742e+08 is infinite or too large"),
        ("mu*F", "-F", ":9: reaction 3 (F -> 0): the rate is -4 at R=25, F=4"),
        ("mu*F", "1/(F - 4)", ":9: reaction 3 (F -> 0): the rate is inf at R=25, F=4"),
        ("F -> 0", "5 F -> 0", "would take a count below zero"),
        ("F -> 0", "Fox -> 0", ":9: reactions[3].reaction: unknown species 'Fox'; did you mean 'F'?"),
        ("0.001", "0,001", ":2: parameters.mu: in '0,001': found a decimal comma"),
        ("0.001", "birth/2", ":2: parameters.mu: expected a number or a constant"),
        ("mu: 0.001", "birth: 3", ":2: parameters.birth: duplicate key"),
        ("mu:", "t:", ":2: parameters.t: 't' is reserved for the time"),
        ("mu:", "death rate:", ":2: parameters.death rate: a name has"),
        ("mu:", "F:", ":5: species.F: this name is already taken by parameters.F on line 2"),
        ("N: 50", "N: -50", ":2: parameters.N: the size must be positive"),
        ("size: N", "size: 50", ":1: size: expected the name of a parameter"),
        ("size: N", "size: n", ":1: size: unknown parameter 'n'; did you mean 'N'?"),
        ("F: 4", "F:", ":5: species.F: expected text, but there is no value"),
        ("F: 4", "F: -4", ":5: species.F: the starting count is -4"),
        ("F: 4", "F: R", ":5: species.F: a starting count is `attractor`, or uses only parameters"),
        ("F: 4", "F: atractor", "did you mean 'attractor'?"),
        ("[R]", "[Q]", ":11: extinction.prey: unknown species 'Q'"),
        ("[R]", "[]", ":11: extinction.prey: needs at least 1 entry"),
        ("[R]", "[R, R]", ":11: extinction.prey: lists 'R' twice"),
        ("[R]", "[F, R]", ":12: extinction.both: has the same species as the route 'prey'"),
    ],
)
def test_refusals_name_file_line_key_and_cause(load, old, new, message):
    with pytest.raises(InputError, match=rf"m\.yaml.*{re.escape(message)}"):
        load(PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"brith": 1}, "did you mean 'birth'"),
        ({"R": 1}, "it is a species"),
        ({"N": 0}, "must be positive"),
        ({"mu": float("nan")}, "finite"),
        ({"mu": True}, "finite"),
    ],
)
def test_refused_parameters(load, parameters, message):
    with pytest.raises(InputError, match=message):
        load(PLAIN, parameters)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.integers(0, len(PLAIN)), st.integers(0, 4), st.text("RN0,: \n-[]{}*(/&é", max_size=2))
def test_any_typo_gives_a_model_or_a_message(load, position, cut, typed):
    try:
        model = load(PLAIN[:position] + typed + PLAIN[position + cut :])
    except FadeoutError as error:
        assert re.search(r"m\.yaml:\d+: ", str(error))
    else:
        assert (model.propensities(model.start) >= 0).all()
