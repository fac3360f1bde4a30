import re
from typing import Annotated, Literal

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from fadeout.errors import InputError
from fadeout.io.document import parse_document, read_document
from fadeout.io.mistakes import explain
from fadeout.io.numbers import Number, Whole

TEXT = "# Größe\nname: café\nspecies:\n  NO: 1e-3\n  on: '2'\nlist:\n  - x\n  - {a: yes}\n"
DATA = {"name": "café", "species": {"NO": "1e-3", "on": "2"}, "list": ["x", {"a": "yes"}]}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def read(text):
    return parse_document(text, "f.yaml").data


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_change_neither_data_nor_lines(tmp_path, encoding, newline):
    path = tmp_path / "f.yaml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    document = read_document(path)
    assert document.data == DATA
    assert document.place(["list", 1, "a"]) == f"{path}:8"


@pytest.mark.parametrize(
    "text",
    [TEXT.replace("  ", "\t"), TEXT.replace(": ", ":\t"), TEXT.replace(" ", "\u00a0"), f"---\n{TEXT}---\n"],
)
def test_other_spacing(text):
    assert read(text) == DATA


def test_a_stray_windows_byte_leaves_the_rest_utf8(tmp_path):
    (tmp_path / "f").write_bytes("β: caf".encode() + b"\xe9")
    assert read_document(tmp_path / "f").data == {"β": "café"}


def test_place_falls_back_to_the_deepest_key_that_exists():
    document = parse_document(TEXT, "f")
    assert [document.place(keys) for keys in (["species", "on"], ["species", "x", 2], ["x"])] == [
        "f:5",
        "f:3",
        "f:1",
    ]


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("", {}),
        (
            "a:\nb: ~\nc: null\nd: 'null'\nnull: 1",
            {"a": None, "b": None, "c": None, "d": "null", "null": "1"},
        ),
        ("{r: max(a, min(b,c), 0)*2, s: 1}", {"r": "max(a, min(b, c), 0)*2", "s": "1"}),
        ("{a: 0,5, b: 1,5}", {"a": "0,5", "b": "1,5"}),
        ("a: [1,2,3]\nb: [0.1,0.2, 0.3]", {"a": ["1", "2", "3"], "b": ["0.1", "0.2", "0.3"]}),
        ("a: &x {p: 1, q: 2}\nb: {q: 3, <<: *x}", {"a": {"p": "1", "q": "2"}, "b": {"p": "1", "q": "3"}}),
        ("a:\n  b: 1\n\tc: 2", {"a": {"b": "1", "c": "2"}}),
        ("```yaml\na: 1\n```\n", {"a": "1"}),
        ("a: “1”\nb: −2", {"a": "1", "b": "-2"}),
    ],
)
def test_values(text, data):
    assert read(text) == data


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  b: 2", "f.yaml:3: a.b: duplicate key; it first appears on line 2"),
        ("a: [0,5, 1,5]", "f.yaml:1: a: '0,5' looks like a decimal comma"),
        ("a:\n  b:\n\tc: 2", "f.yaml:3: the meaning depends on how wide a tab is"),
        ("a: 1\n b: 2", "f.yaml:2: this is not valid YAML"),
        ("- a", "f.yaml:1: expected lines of the form 'key: value'"),
        ("a: 1\n---\nb: 2", "f.yaml:2: a second document"),
        ("a: !!python/name:os.getcwd", "tag"),
        ("a: &a [*a]", "no complete anchor"),
        ("a: 1\nb: \x07", "f.yaml:2: found the control character"),
        pytest.param(BOMB, "limit of 100,000 values", id="aliases"),
        pytest.param("a: " + "[" * 500, "limit of 20 levels", id="nesting"),
        pytest.param("#" * (2**20 + 1), "limit of 1 MiB", id="size"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_unreadable_files(tmp_path):
    (tmp_path / "binary").write_bytes(b"\x81\x8d\xff")
    (tmp_path / "large").write_bytes(b"#" * 2**21)
    for name, cause in {
        "binary": "not text",
        "large": "limit",
        "absent": "No such file",
        "": "directory",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_document(tmp_path / name)


@pytest.mark.parametrize(
    ("value", "number"), [("1e3", 1000), (120.0, 120), ("1_000", 1000), (2**63 + 1,) * 2]
)
def test_whole_numbers(value, number):
    assert TypeAdapter(Whole).validate_python(value) == number


@pytest.mark.parametrize(
    "value", [True, "true", "nan", ".inf", "1e999", float("inf"), "0,5", "1 000", None, []]
)
@pytest.mark.parametrize("kind", [Number, Whole])
def test_what_is_no_number(kind, value):
    with pytest.raises(ValidationError):
        TypeAdapter(kind).validate_python(value)


class Grid(BaseModel, extra="forbid"):
    start: Number
    points: Annotated[Whole, Field(gt=0)] = 2


class Config(BaseModel, extra="forbid"):
    grids: dict[str, Grid | list[Number]] = {}
    first: Grid | None = None
    methods: list[Literal["exact", "wkb"]] = []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("first:\n  strat: 1", "f:2: first.strat: unknown key; did you mean 'start'?"),
        ("grids:\n  N: {start: 1, pionts: 3}", "f:2: grids.N.pionts: unknown key; did you mean 'points'?"),
        ("first: {start:1}", "f:1: first.start:1: unknown key; put a space after the colon"),
        ("\nfirst: {points: 1}", "f:2: first.start: this is required, but missing"),
        ("first: {start: 0,5}", "f:1: first.start: '0,5' has a decimal comma"),
        ("first: {start: 0, points: 1.5}", "f:1: first.points: expected a whole number, not '1.5'"),
        ("first: {start: 0, points: -1}", "f:1: first.points: must be greater than 0, not '-1'"),
        ("grids:\n  N:\n  - 1\n  - x", "f:4: grids.N[2]: expected a finite number, not 'x'"),
        ("methods: [wbk]", "f:1: methods[1]: must be 'exact' or 'wkb', not 'wbk'"),
        ("methods:", "f:1: methods: expected a list, but there is no value"),
    ],
)
def test_explain(text, message):
    document = parse_document(text, "f")
    with pytest.raises(ValidationError) as caught:
        Config.model_validate(document.data)
    assert str(explain(caught.value, Config, document.place)).startswith(message)


words = st.text("abNOyes019.e-*(): #Γ", min_size=1, max_size=6).filter(lambda word: word == word.strip())
trees = st.recursive(
    words, lambda x: st.lists(x, max_size=3) | st.dictionaries(words, x, max_size=3), max_leaves=8
)


@seeded
@given(st.dictionaries(words, trees, max_size=3), st.booleans())
def test_reads_back_what_yaml_writes(data, flow):
    assert read(yaml.safe_dump(data, default_flow_style=flow, allow_unicode=True)) == data


@seeded
@given(st.text("a1,: \n\t-[]{}()&*!<?|'\"#%", max_size=30))
def test_any_text_is_read_or_refused_with_a_line(text):
    try:
        assert isinstance(read(text), dict)
    except InputError as error:
        assert re.match(r"f\.yaml:\d+: ", str(error))
