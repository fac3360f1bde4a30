import json
import math
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fadeout
from fadeout.cli import commands
from fadeout.io.printing import exponential
from fadeout.io.tables import read_table

ROOT = Path(__file__).parents[1]
SIS = ROOT / "examples/closed_sis.yaml"
STEP = ROOT / "config/models/verhulst_step.yaml"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (commands.run([str(argument) for argument in arguments]), *capsys.readouterr())


@pytest.fixture
def ask(run):
    def ask(*arguments):
        status, out, err = run(*arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return ask


def write(species, reactions, rest=""):
    entries = "".join(f"\n- {{reaction: {reaction}, rate: {rate}}}" for reaction, rate in reactions.items())
    text = f"size: N\nparameters: {{N: 20}}\nspecies: {{{species}}}\nreactions:{entries}\n{rest}"
    Path("m.yaml").write_text(text, encoding="utf-8")
    return "m.yaml"


def test_version(run):
    assert run("--version") == (0, f"fadeout, version {fadeout.__version__}\n", "")


@pytest.mark.parametrize("method", ["exact", "ssa"])
def test_pure_death_has_its_closed_forms(ask, method):
    model = write("A: N", {"A -> 0": "A"})
    time = ask("extinction", model, "--method", method, "--set", "N=1e1/2")
    assert (time["method"], time["parameters"]) == (method, {"N": 5})
    assert time["routes"]["all"]["ln_probability"] == pytest.approx(0, abs=1e-9)
    assert ("ln_mean_time_se" in time) == (method == "ssa")
    assert time["ln_mean_time"] == pytest.approx(
        math.log(137 / 60), abs=4 * time.get("ln_mean_time_se", 1e-6)
    )
    risk = ask("risk", model, "--until", "2", "--method", method)
    assert risk["ln_probability"] == pytest.approx(
        20 * math.log1p(-math.exp(-2)), abs=4 * risk.get("ln_probability_se", 1e-4)
    )


def test_wkb_keys(ask):
    answer = ask("extinction", SIS, "--method", "wkb")
    route = answer["routes"]["fadeout"]
    assert answer["action"] == route["action"] == pytest.approx(math.log(2) - 0.5)
    assert [route["chain"][k]["density"]["I"] for k in (0, -1)] == pytest.approx([0.5, 0])
    assert ask("risk", STEP, "--until", 600, "--method", "wkb")["action"] == pytest.approx(
        fadeout.risk(fadeout.load_model(STEP), until=600, method="wkb").action
    )


def test_sampling_options_reach_the_solver(ask):
    options = ["--seed", 7, "--rel-error", 0.2, "--threads", 2, "--order-parameter", "2*I"]
    expected = fadeout.extinction(
        fadeout.load_model(SIS), method="ffs", seed=7, rel_error=0.2, order_parameter={"I": 2}
    )
    assert ask("extinction", SIS, "--method", "ffs", *options)["ln_mean_time"] == expected.ln_mean_time


@pytest.mark.parametrize("method", ["exact", "ssa"])
def test_an_impossible_route_is_null(ask, method):
    model = write("A: 3, B: 1", {"A -> B": "A"}, "extinction: {a: [A], b: [B]}")
    assert ask("extinction", model, "--method", method)["routes"]["b"]["ln_probability"] is None


def test_text_shows_times_beyond_a_float(run, ask):
    ln_time = ask("extinction", SIS, "--set", "N=20000")["ln_mean_time"]
    assert ln_time > 3800
    assert (
        f"e+{int(ln_time / math.log(10))}  (ln = {ln_time:.6f})"
        in run("extinction", SIS, "--set", "N=20000")[1]
    )
    assert [exponential(ln, 4) for ln in (4000, -4000, 1000 * math.log(10) - 1e-9, math.log(25))] == [
        "1.506e+1737",
        "6.639e-1738",
        "1.000e+1000",
        "25",
    ]


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["extinction", "--method", "wkb"], "0.1931472"),
        (["extinction", "--method", "ssa"], "%  (ln = "),
        (["risk", "--until", 5], "probability of extinction by t = 5"),
    ],
)
def test_text(run, arguments, shown):
    assert shown in run(*arguments, SIS, "--set", "N=20")[1]


def test_simulate_writes_the_runs(run):
    assert (
        run("simulate", SIS, "--until", 2, "--points", 3, "--runs", "1e1", "--output", "a b/f.parquet")[0]
        == 0
    )
    table = read_table("a b/f.parquet")
    expected = fadeout.simulate(fadeout.load_model(SIS), until=2, points=3, runs=10)
    assert list(table.rows) == ["run", "time", "S", "I"]
    assert table.rows[["run", "time"]].to_numpy().tolist() == [[r, t] for r in range(10) for t in range(3)]
    assert (table.rows[["S", "I"]].to_numpy() == expected.counts.reshape(30, 2)).all()
    assert (table.seed, table.models[0]["parameters"]["N"]) == (0, 60)


def test_csv_keeps_a_routes_name_as_text(run):
    assert (
        run(
            "risk",
            SIS,
            "--until",
            5,
            "--route",
            "=1+1: I <= 20",
            "--route",
            "β: I >= 40",
            "--output",
            "r.csv",
        )[0]
        == 0
    )
    rows = pd.read_csv("r.csv")
    assert rows.route.tolist() == ["(any)", "'=1+1", "β"]
    assert np.logaddexp(*rows.ln_probability[1:]) == pytest.approx(rows.ln_probability[0])


def test_csv_keeps_a_gene_from_becoming_a_date(run):
    model = write("OCT4: 3, marker1: 0", {"OCT4 -> marker1": "OCT4"})
    assert run("simulate", model, "--until", 1, "--output", "r.csv")[0] == 0
    assert list(pd.read_csv("r.csv")) == ["run", "time", "'OCT4", "marker1"]


@pytest.mark.parametrize(("patience", "drawn"), [(60.0, "still going"), (0.0, "first route met")])
def test_a_picture_does_not_wait_for_a_slow_curve(run, monkeypatch, patience, drawn):
    monkeypatch.setattr("fadeout.questions.context.MOST_WORK", patience)
    status, out, err = run("extinction", SIS, "--set", "N=20", "--plot", "p.svg")
    assert status == 0 and "by exact" in out and ("only bars" in err) == (not patience)
    assert drawn in Path("p.svg").read_text()


@pytest.mark.parametrize("command", ["extinction --method ssa", "risk --until 20 --method ffs"])
def test_a_picture_draws_the_sample_that_gave_the_answer(run, monkeypatch, command):
    monkeypatch.delattr("fadeout.questions.context.race")
    assert run(*command.split(), SIS, "--set", "N=20", "--plot", "p.svg")[0] == 0
    assert "still going" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("command", "label"),
    [
        ("extinction", "ended by $a"),
        ("extinction --sensitivity", "elasticity"),
        ("extinction --method wkb", "exact distribution"),
        ("risk --until 5 --method wkb", "optimal path"),
        ("survival --method ssa", "still going"),
        ("critical --parameter gamma --between 0.8 1.2 --mean-time 20", "mean time"),
        ("simulate --until 5 --runs 20", "90% of runs"),
    ],
)
def test_every_answer_has_a_picture_and_a_table(run, command, label):
    options = [
        "--route",
        "$a^$: I <= 15",
        "--route",
        "_b: I >= 46",
        "--plot",
        "p.svg",
        "--output",
        "t.parquet",
    ]
    status, _, err = run(*command.split(), SIS, *options)
    assert status == 0, err
    # Each text of an SVG file also stands in a comment.
    assert label in Path("p.svg").read_text().replace("\\$", "$")
    assert len(read_table("t.parquet").rows) >= 3


def test_examples_are_listed_and_run_from_any_folder(run, ask):
    assert re.search(r"^measles +Measles in a town", run("examples")[1], re.M)
    Path("mine.yaml").write_text(run("examples", "allee")[1])
    assert ask("extinction", "allee")["ln_mean_time"] == ask("extinction", "mine.yaml")["ln_mean_time"]
    assert "did you mean 'allee'" in run("examples", "alee")[2]


def test_the_worked_examples_print_what_the_manual_shows(run):
    shown = ""
    for page in "README.md", "docs/examples.md":
        text = (ROOT / page).read_text(encoding="utf-8")
        for kind, name, body in re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", text, re.M | re.S):
            if kind == "yaml":
                Path(name).write_text(body)
            elif kind == "sh":
                commands = [
                    shlex.split(line)[1:] for line in body.splitlines() if line.startswith("fadeout ")
                ]
                shown = "".join(run(*command)[1] for command in commands)
            else:
                # An estimate of rounding differs between machines.
                assert [
                    line for line in shown.splitlines() if "relative error" not in line
                ] == body.splitlines()
        for picture in re.findall(r"--plot (\S+)", text):
            assert Path(picture).is_file() and (ROOT / "docs/figures" / picture).is_file()


def test_species_named_like_columns_keep_their_counts(run):
    model = write("time: 3, time_: 4, run: 5", {"time -> run": "time"})
    assert (
        "'time' is in the column 'time__'" in run("simulate", model, "--until", 1, "--output", "f.parquet")[2]
    )
    first = read_table("f.parquet").rows.iloc[0].to_dict()
    assert first == {"run": 0, "time": 0, "time__": 3, "time_": 4, "run_": 5}


@pytest.mark.parametrize("output", [".", "runs.xlsx", "m.yaml/f.parquet", "x" * 300])
def test_the_output_is_checked_before_the_work(run, monkeypatch, output):
    monkeypatch.setattr("fadeout.questions.simulate.simulate", lambda *_, **__: pytest.fail("the work began"))
    status, _, err = run("simulate", write("A: 1", {"A -> 0": "A"}), "--until", 1, "--output", output)
    assert (status, err[:15]) == (1, "Error: --output")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["extinction", "seir.yaml"], "seir.yaml: cannot be read"),
        (["extinction", SIS, "--set", "bta=2"], "no parameter 'bta'; did you mean 'beta'?"),
        (["extinction", SIS, "--set", "beta=2,5"], "decimal comma"),
        (["extinction", SIS, "--set", "beta"], "NAME=VALUE"),
        (["extinction", SIS, "--set", "beta=2,N=3"], "NAME=VALUE"),
        (["extinction", SIS, "--set", "N=2", "--set", "N=3"], "set twice"),
        (["extinction", SIS, "--set", "N=9**9**9"], "too large"),
        (["extinction", SIS, "--set", "gamma=-1"], "closed_sis.yaml:8: reaction 2 (I -> S): the rate is -30"),
        (["extinction", SIS, "--rel-error", "5"], "between 0 and 1"),
        (["extinction", SIS, "--seed", "-1"], "0 or more"),
        (["extinction", STEP, "--method", "exact", "--set", "N=20"], "`period:`"),
        (["extinction", STEP, "--method", "ffs", "--set", "N=20"], "`period:`"),
        (["extinction", STEP, "--method", "wkb", "--set", "N=20"], "`period:`"),
        (["extinction", SIS, "--method", "ssa", "--set", "N=1000"], "ffs"),
        (["extinction", "seir", "--set", "N=1e5", "--method", "exact"], "too large"),
        (["risk", SIS, "--until", "0,5"], "decimal comma"),
        (["risk", SIS, "--until", "nan"], "finite"),
        (["survival", SIS, "--method", "wkb"], "'auto', 'exact', 'ssa', 'ffs'"),
        (["extinction", SIS, "--route", "I >= 5"], "expected NAME: VALUE"),
        (["extinction", SIS, "--route", "a: J >= 5"], "route 'a': unknown name 'J'"),
        (["extinction", SIS, "--route", "a: S*I >= 5"], "a product of counts"),
        (["extinction", SIS, "--route", "a: I >= 5"], "already meet the route 'a'"),
        (["extinction", SIS, "--route", "a: I", "--route", "a: S"], "given twice"),
        (["extinction", SIS, "--route", "a: I > N"], "no sequence of reactions meets the route 'a' (I > N)"),
        (["extinction", SIS, "--plot", "a.gif"], "end the name in .png or .pdf or .svg"),
        (["critical", SIS, "--parameter", "beta", "--between", 1, 2], "either --mean-time, or --risk"),
    ],
)
def test_refusals(run, arguments, message):
    status, out, err = run(*arguments, "--json")
    assert status in (1, 2)
    assert (out, err.count("Error: ")) == ("", 1)
    assert message in err


UNANSWERABLE = {
    "growth": ("A: 5", {"A -> 2 A": "2*A", "A -> 0": "A"}),
    "no deaths": ("A: 5", {"A -> 2 A": "A*(N - A)/N"}),
    "parity": ("A: 5", {"A -> 3 A": "A", "2 A -> 0": "A*(A - 1)/N"}),
    "a floor": ("A: 5", {"A -> 2 A": "A", "2 A -> A": "A*(A - 1)/N"}),
}


@pytest.mark.parametrize("method", ["exact", "ssa", "ffs", "wkb"])
@pytest.mark.parametrize("case", UNANSWERABLE)
def test_no_number_where_extinction_is_not_certain(run, case, method):
    status, out, err = run("extinction", write(*UNANSWERABLE[case]), "--method", method)
    assert (status, out, err[:13]) == (1, "", "Error: m.yaml")


@pytest.mark.parametrize("method", ["exact", "ssa", "ffs"])
@pytest.mark.parametrize(
    ("reactions", "message"),
    [
        ({"A -> 2 A": "2*A*(1 - A/9.5)", "A -> 0": "A"}, "reaction 1 (A -> 2 A): the rate is -"),
        ({"A -> 2 A": "2*A", "2 A -> 0": "A^2/4"}, "below zero"),
    ],
)
def test_a_rate_that_goes_wrong_away_from_the_start(run, reactions, message, method):
    status, _, err = run("extinction", write("A: 5", reactions), "--method", method)
    assert status == 1
    assert message in err


def test_reproduce_passes_every_argument_on(run, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "fadeout.workflow.launcher.command.reproduce", lambda words, _: seen.append(words) or 3
    )
    arguments = ["--help", "-n", "--config", "a=b c", "--", "all", "--version"]
    assert run("reproduce", *arguments)[0] == 3
    assert seen == [arguments]


def test_verify_passes_its_options_on(run, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "fadeout.workflow.verify.verify", lambda *a, update, **_: seen.append((*a, update)) or 1
    )
    assert [run("verify")[0], run("verify", "r", "--expected", "e", "--update")[0]] == [1, 1]
    assert seen == [(Path("results"), None, False), (Path("r"), Path("e"), True)]


@pytest.mark.parametrize(
    "work",
    ["time.sleep(600)", "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"],
    ids=["python", "compiled"],
)
def test_ctrl_c_ends_work_that_never_looks_at_its_budget(work):
    script = f"""
import hashlib, signal, time, fadeout.cli, fadeout.methods.master.mean_time as exact
signal.signal(signal.SIGINT, signal.default_int_handler)
exact.first_passage = lambda *_, **__: (print(flush=True), {work})
fadeout.cli.main()"""
    command = [sys.executable, "-c", script, "extinction", SIS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
            assert process.stderr.read().strip() == "Interrupted."
        finally:
            process.kill()


def test_the_memory_option_holds_for_its_own_command(run):
    command = "extinction", ROOT / "examples/two_patches.yaml", "--method", "exact"
    status, _, err = run(*command, "--memory", "0.002")
    assert status == 1 and "the limit is 0.002 GB" in err
    assert run(*command)[0] == 0
    assert "must be positive" in run(*command, "--memory", "0")[2]
