"""Time limits, Ctrl-C and progress, for every method.

No test here depends on the machine's speed. Work is stopped after a counted amount, or else it is endless.
"""

import io
import json
import math
import signal
import subprocess
import sys
from functools import partial

import pytest

import fadeout
from fadeout.cli import commands
from fadeout.errors import TimeLimit
from fadeout.io.progress import HINT, StatusLine
from fadeout.methods import registry
from fadeout.passage.supervision import supervise

# Five individuals that each die at the rate 1.
DECAY = "species: {A: 5}\nreactions:\n- {reaction: A -> 0, rate: A}"
LN_MEAN = math.log(137 / 60)


@pytest.fixture
def stop_after(monkeypatch):
    """Stop each question as a time limit does, but once it needs more than so much counted work."""
    monkeypatch.setattr("fadeout.passage.supervision.LEAST_GRACE", 600.0)
    return lambda work: monkeypatch.setattr(
        "fadeout.questions.asking.supervise", partial(supervise, allowance=work)
    )


@pytest.mark.parametrize(("method", "size"), [("ssa", 40), ("ffs", 80), ("auto", 40)])
@pytest.mark.parametrize("until", [None, 10])
def test_a_stopped_sample_gives_its_estimate_with_its_true_error(
    shipped, stop_after, monkeypatch, method, size, until
):
    model = shipped("closed_sis", N=size)
    ask, key = (
        (partial(fadeout.risk, until=until), "ln_probability")
        if until
        else (fadeout.extinction, "ln_mean_time")
    )
    exact = getattr(ask(model), key)
    monkeypatch.setattr(registry, "METHODS", {name: registry.METHODS[name] for name in ("ssa", "ffs")})
    stop_after(4.0)
    with pytest.warns(fadeout.FadeoutWarning, match="stopped early"):
        found = ask(model, method=method, rel_error=3e-3 if method == "ffs" else 1e-3, seed=1)
    error = getattr(found, f"{key}_se")
    assert 1e-3 < error < 0.3
    assert abs(getattr(found, key) - exact) < 3.5 * error


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("two_patches", partial(fadeout.extinction, method="exact")),
        ("two_patches", partial(fadeout.risk, until=50, method="exact")),
        ("sis_seasonal", partial(fadeout.survival, method="exact")),
        ("two_patches", partial(fadeout.extinction, method="wkb")),
        ("sis_seasonal", partial(fadeout.extinction, method="wkb")),
        ("closed_sis", partial(fadeout.risk, until=5, method="wkb")),
        ("closed_sis", partial(fadeout.simulate, until=1e3, runs=1000)),
        ("closed_sis", partial(fadeout.critical, parameter="gamma", between=(0.8, 1.2), mean_time=20)),
    ],
)
def test_work_that_is_stopped_before_it_has_an_estimate_says_so(shipped, stop_after, name, ask):
    stop_after(1e-6)
    with pytest.raises(TimeLimit, match=rf"{name}\.yaml: the time limit came before any estimate, while \w+"):
        ask(shipped(name))


def test_the_time_limit_ends_endless_work_with_the_status_1(capsys):
    arguments = [
        "simulate",
        "closed_sis",
        "--set",
        "N=1e4",
        "--until",
        "1e8",
        "--time-limit",
        "0.5",
        "--json",
    ]
    assert commands.run(arguments) == 1
    assert "Allow more time" in capsys.readouterr().err


@pytest.mark.parametrize("limit", [0, -1, "soon", math.nan])
def test_a_wrong_time_limit(shipped, limit):
    with pytest.raises(fadeout.InputError, match="time_limit"):
        fadeout.extinction(shipped("closed_sis"), time_limit=limit)


def test_ctrl_c_prints_the_estimate_so_far(tmp_path):
    """The sampler waits after its first runs until it is stopped."""
    (tmp_path / "m.yaml").write_text(DECAY)
    script = """
import signal, sys, fadeout.cli
from fadeout.methods.sampling.gillespie import runs
from fadeout.passage import budget
signal.signal(signal.SIGINT, signal.default_int_handler)
def wait(work):
    print("waiting", file=sys.stderr, flush=True)
    while True:
        budget.spend(0.0)
runs.expect = wait
fadeout.cli.main()"""
    command = [sys.executable, "-c", script, "extinction", tmp_path / "m.yaml", "--method", "ssa", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if line == "waiting\n")
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and "The estimate so far" in err and "Warning" in err
    answer = json.loads(out)
    assert 0.03 < answer["ln_mean_time_se"] < 0.1
    assert abs(answer["ln_mean_time"] - LN_MEAN) < 3.5 * answer["ln_mean_time_se"]


@pytest.mark.parametrize("terminal", [False, True])
def test_an_hour_of_progress_is_a_few_lines(monkeypatch, terminal):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    with StatusLine() as status:
        status.show(4.9, "simulating")
        assert not stream.getvalue()
        for second in range(5, 3600):
            status.show(second, "simulating, 3% done")
    first, *lines = stream.getvalue().split("\n")
    assert (first, len(lines)) == (HINT, 1 if terminal else 7)
    assert lines[0].lstrip("\r").startswith("After 5 s: simulating, 3% done.")
