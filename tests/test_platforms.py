"""The questions, in a Python from which what Windows lacks has been removed. This does not run on Windows."""

import io
import json
import math
import os
import subprocess
import sys

import pytest

from fadeout.cli import commands

# ctypes, NumPy and psutil have code of their own for each system, so they are imported first.
WITHOUT_POSIX = """
import ctypes, json, os, signal, sys, numpy, psutil
for name in "fcntl grp pwd resource termios pty tty syslog".split():
    sys.modules[name] = None
for name in '''sysconf confstr getuid geteuid getgid getegid fork register_at_fork sched_getaffinity
        getloadavg killpg setsid getpgid wait4 uname statvfs fchmod chown mkfifo O_NONBLOCK'''.split():
    vars(os).pop(name, None)
for name in "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 alarm setitimer pthread_sigmask".split():
    vars(signal).pop(name, None)
load = ctypes.CDLL.__init__
def named_only(self, name, *arguments, **options):
    if name is None:
        raise TypeError("argument of type 'NoneType' is not iterable")
    load(self, name, *arguments, **options)
ctypes.CDLL.__init__ = named_only

from fadeout.cli import commands
from fadeout.methods.master import memory
memory.hand_back()
sys.exit(max(commands.run(arguments) for arguments in json.loads(sys.argv[1])))
"""
# Three individuals that each die at the rate 1 last for 1 + 1/2 + 1/3 on average.
DECAY = "name: décès β\nspecies: {Å: 3}\nreactions: [{reaction: Å -> 0, rate: Å}]\n"


def run(folder, *commands):
    """With a default encoding that is not UTF-8, as on Windows."""
    (folder / "m.yaml").write_text(DECAY, encoding="utf-8")
    environment = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-c", WITHOUT_POSIX, json.dumps([text.split() for text in commands])]
    environment |= {"PYTHONIOENCODING": "utf-8", "FADEOUT_MEMORY": ""}
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=600
    )


def test_the_default_question(tmp_path):
    done = run(tmp_path, "extinction m.yaml --json")
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["ln_mean_time"] == pytest.approx(math.log(11 / 6))


@pytest.mark.long
def test_every_question_method_and_kind_of_file(tmp_path):
    done = run(
        tmp_path,
        "examples",
        "risk m.yaml --until 1 --output risk.csv",
        "survival m.yaml --output curve.parquet --plot curve.png",
        "simulate m.yaml --until 1 --output runs.csv",
        "critical allee --parameter N --between 10 40 --mean-time 10",
        *(f"extinction allee --set N=20 --rel-error 0.3 --method {name}" for name in ("ssa", "ffs", "wkb")),
    )
    assert done.returncode == 0, done.stderr
    assert "Å" in (tmp_path / "runs.csv").read_text("utf-8-sig")
    assert all((tmp_path / name).stat().st_size for name in ("risk.csv", "curve.parquet", "curve.png"))


def test_reproduce_says_in_one_line_that_it_needs_wsl(tmp_path):
    done = run(tmp_path, "reproduce")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert "needs WSL" in line


def test_redirected_output_is_utf_8_on_windows(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(commands, "run", lambda _: print("β", end="") or 0)
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "platform", "win32")
        commands.main()
    assert stream.buffer.getvalue() == "β".encode()
