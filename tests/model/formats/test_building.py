"""Models from Python values, saved to YAML, and printed."""

import itertools
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from model.formats.documents import functions, sbml

from fadeout.errors import InputError
from fadeout.model import Model, load_model

ROOT = Path(__file__).parents[3]
SIS = {
    "name": "sis",
    "size": "N",
    "parameters": {"R0": 1.5, "N": 100},
    "species": {"I": "N/2"},
    "reactions": [{"reaction": "I -> 2 I", "rate": "R0*I*(N - I)/N"}, {"reaction": "I -> 0", "rate": "I"}],
    "extinction": {"gone": ["I"], "high": "I >= 0.9*N"},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "m.yaml"


def saved(model, path):
    model.save(path)
    return load_model(path)


def test_the_keys_mean_what_they_do_in_a_file(path):
    path.write_text(yaml.safe_dump(SIS, sort_keys=False))
    assert Model.build(**SIS) == load_model(path)


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"R0": np.float32(1.5), "N": np.int64(100)}},
        {"parameters": {"R0": Fraction(3, 2), "N": np.array(100.0)}},
        {"parameters": zip(np.array(["R0", "N"]), np.array([1.5, 100]), strict=True)},
        {"reactions": (tuple(entry.values()) for entry in SIS["reactions"])},
        {"extinction": [("gone", {"I"}), ("high", "I ≥ 0.9*N")]},
    ],
)
def test_other_python_values(keys):
    assert Model.build(**SIS | keys) == Model.build(**SIS)


@pytest.mark.parametrize(
    "keys",
    [
        {"species": {"I": -4}},
        {"species": {"I": None}},
        {"species": {}},
        {"species": ["I"]},
        {"parameters": {"R0": True, "N": 1}},
        {"parameters": {"t": 1}},
        {"reactions": [{"reaction": "I -> 0", "rate": "gama*I"}]},
        {"reactions": [{"reaction": "I -> 0", "rate": -1}]},
        {"reactions": [{"reaction": "I -> 0"}]},
        {"reactoins": []},
        {"size": 100},
        {"extinction": {"a": "I*I > 2"}},
        {"definitions": {"a": "b", "b": "1"}},
        {"held": {"Food": "I"}},
    ],
)
def test_the_messages_are_those_of_a_file(path, keys):
    path.write_text(yaml.safe_dump(SIS | keys, sort_keys=False).replace("true", "True"))
    with pytest.raises(InputError) as from_file:
        load_model(path)
    with pytest.raises(InputError) as built:
        Model.build(**SIS | keys)
    assert str(built.value) == re.sub(r"^.*m\.yaml:\d+", "Model.build", str(from_file.value))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"routes": {"gone": "I"}}, "routes: unknown key; as in a file, routes go under 'extinction'"),
        ({"species": None}, "species: this is required"),
        ({"species": [("I", 1), ("I", 2)]}, "species.I: duplicate key"),
        ({"species": {"I": 10**5000}}, "species.I: a number is too large"),
        (
            {"reactions": [("I -> 0", lambda n: n)]},
            "reactions[1].rate: expected a number or text, not a value",
        ),
        ({"reactions": itertools.repeat(("I -> 0", "I"))}, "reactions: more than the limit"),
    ],
)
def test_values_that_no_file_has(keys, message):
    with pytest.raises(InputError, match=re.escape(f"Model.build: {message}")):
        Model.build(**SIS | keys)


def test_definitions_are_written_out():
    reactions = [("I -> 2 I", "infections/N"), ("I -> 0", "I")]
    definitions = {"S": "N - I", "infections": "R0*I*S"}
    assert Model.build(**SIS | {"reactions": reactions, "definitions": definitions}) == Model.build(**SIS)
    doubling = {"a0": "I"} | {f"a{i + 1}": f"a{i} + a{i}" for i in range(60)}
    with pytest.raises(InputError, match=r"definitions\.a12: .* limit of 5000"):
        Model.build(**SIS, definitions=doubling)
    with pytest.raises(InputError, match=r"reactions\[\d+\]\.rate: .* limit of 200,000"):
        Model.build(**SIS | {"reactions": [("I -> 0", "a11")] * 60}, definitions=list(doubling.items())[:12])


def test_a_saved_file_reads_well(path):
    Model.build(**SIS).save(path)
    assert path.read_text() == (
        "name: sis\nsize: N\nparameters:\n  R0: 1.5\n  N: 100\nspecies:\n  I: N/2\nreactions:\n"
        "  - {reaction: I -> 2 I, rate: R0*I*(N - I)/N}\n  - {reaction: I -> 0, rate: I}\n"
        "extinction:\n  gone: [I]\n  high: I >= 0.9*N\n"
    )


@pytest.mark.filterwarnings("ignore::fadeout.errors.FadeoutWarning")
def test_every_shipped_model_survives_saving(path):
    for file in (*ROOT.glob("tests/cases/*.xml"), *ROOT.glob("config/models/*.yaml")):
        assert saved(load_model(file), path) == load_model(file)


@pytest.mark.filterwarnings("ignore::fadeout.errors.FadeoutWarning")
@pytest.mark.parametrize("name", ["exp", "pi", "t", "attractor", "null", "NO", "long" * 40, "long" * 80])
@pytest.mark.parametrize("old", ["k", "X", "Food"])
def test_sbml_ids_survive_saving(load, path, old, name):
    text = sbml("k*X*Food*exp(pi)").replace(f'"{old}"', f'"{name}"').replace(f" {old} <", f" {name} <")
    model = load(text, scale=2)
    assert saved(model, path) == model
    assert model.propensities(model.start) == load(sbml("k*X*Food*exp(pi)"), scale=2).propensities(
        model.start
    )


@pytest.mark.parametrize("law", [" + ".join(["k" * 170 + "*X"] * 150), "f(" * 30 + "X" + ")" * 30])
def test_long_and_deep_formulas_survive_saving(load, path, law):
    model = load(sbml(law, functions(f="lambda(x, 1/(1 + x))")).replace('id="k"', f'id="{"k" * 170}"'))
    assert saved(model, path) == model
    assert "definitions:" in path.read_text()


NAMES = ["NO", "on", "y", "null", "β", "µ", "Ø", "π", "Füchse", "E", "e1", "_", "part1", "lambda", "True"]


@st.composite
def models(draw):
    a, b, p, q = draw(st.permutations(NAMES))[:4]
    numbers = st.floats(0, 1e20)
    formulas = st.recursive(
        st.sampled_from([a, b, p, q, "t", "pi"]) | numbers.map(repr),
        lambda inner: (
            st.builds("({}){}({})".format, inner, st.sampled_from("+-*"), inner)
            | st.builds("min({}, -({}))".format, inner, inner)
            | st.builds("tanh({})^2".format, inner)
        ),
        max_leaves=6,
    )
    titles = st.text(st.sampled_from("a1 :#'\"\\,{[&*!|>%@`~-é“”"), min_size=1).filter(str.strip)
    return Model.build(
        name=draw(st.text(max_size=8) | titles),
        species={a: draw(st.integers(1, 2**52)), b: f"3 + 0*{p}"},
        parameters={p: draw(numbers), q: -draw(numbers)},
        reactions=[(f"{a} → 2{b}", f"{a}*abs({draw(formulas)})"), (f"-> {a}", draw(numbers))],
        extinction={draw(titles): draw(st.sampled_from([[b, a], f"{a} + {b} ≥ max({p}, 2) or {b} < 1"]))},
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(models())
def test_any_model_survives_saving(path, model):
    assert saved(model, path) == model
    assert list(yaml.safe_load(path.read_text(encoding="utf-8"))["species"]) == list(model.species)


def test_a_failed_save_leaves_nothing(tmp_path):
    (tmp_path / "folder").mkdir()
    for name, message in (("folder", "cannot be written"), ("m.xml", "saved as YAML")):
        with pytest.raises(InputError, match=message):
            Model.build(**SIS).save(tmp_path / name)
    assert [file.name for file in tmp_path.rglob("*")] == ["folder"]


def test_printing():
    model = Model.build(**SIS | {"name": "<b>\x1b[2J", "extinction": {"<i>": "I < 2"}})
    assert str(model) == repr(model)
    assert "I -> 2 I  R0*I*(N - I)/N" in str(model)
    assert "\x1b" not in str(model)
    assert not re.search("<[bi]>|< 2", model._repr_html_())
    assert "&lt;b&gt;" in model._repr_html_()


def test_the_example_in_the_manual(tmp_path, monkeypatch):
    manual = (ROOT / "docs/model-file.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    assert load_model("ring.yaml").changes.shape == (120, 40)


def test_forty_patches_print_briefly(path):
    moves = ((f"I{i} -> I{(i + 1) % 40}", f"I{i}") for i in range(40))
    model = Model.build(species={f"I{i}": "attractor" for i in range(40)}, reactions=moves)
    assert len(str(model).splitlines()) < 50
    assert saved(model, path) == model


def test_forty_patches_of_four_classes_that_all_mix(path):
    species = [f"{kind}{i}" for i in range(40) for kind in "SEIR"]
    force = f"({' + '.join(species[2::4])})/({' + '.join(species)})"
    steps = ("S{0} -> E{0}", "S{0}*force"), ("E{0} -> I{0}", "E{0}"), ("I{0} -> R{0}", "I{0}")
    model = Model.build(
        species=dict.fromkeys(species, 5),
        definitions={"force": force},
        reactions=[(move.format(i), rate.format(i)) for i in range(40) for move, rate in steps],
    )
    assert model.propensities(model.start)[:3].tolist() == [1.25, 5, 5]
    assert model.rate_species[:3].sum(axis=1).tolist() == [160, 1, 1]
    assert len(model.describe(model.start)) < 200
