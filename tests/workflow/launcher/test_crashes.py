"""Runs that are interrupted, killed or doubled, and what the next run makes of them."""

import errno
import fcntl
import json
import os
import shutil
import signal
import sys
from argparse import Namespace
from contextlib import suppress

import psutil
import pytest
from launching import TABLE, TARGET, points, reproduce, started, tables, until

from fadeout.errors import FadeoutError
from fadeout.workflow.launcher.journal import Journal
from fadeout.workflow.launcher.lock import sole_run
from fadeout.workflow.launcher.records import _record
from fadeout.workflow.launcher.recovery import TOKEN

pytestmark = pytest.mark.xdist_group("crashes")  # so that one worker makes the clean run

GRID = "results/grids/chen2016/branches.parquet"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    reproduce(folder, TARGET)
    return folder


def freeze_job(run):
    """Stop the run's computation in its tracks, so that a blow is sure to land in the middle of it."""

    def job():
        for child in psutil.Process(run.pid).children(recursive=True):
            with suppress(psutil.Error):
                if any(file.path.endswith("branches.log") for file in child.open_files()) and computes(child):
                    return child
        assert run.poll() is None, run.stdout.read()

    process = until(job)
    process.suspend()
    return process


def computes(process):
    """On Linux a job is forked from a keeper, which is forked from the server."""
    if sys.platform == "linux":
        return all("--serve" in relative.cmdline() for relative in (process, *process.parents()[:2]))
    return "steps.compute" in process.cmdline()


def ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("kill", "blow"),
    [
        pytest.param(os.kill, signal.SIGKILL, id="orphans"),
        pytest.param(os.killpg, signal.SIGINT, id="ctrl-c"),
        pytest.param(os.killpg, signal.SIGKILL, id="group", marks=pytest.mark.slow),
        pytest.param(os.kill, signal.SIGINT, id="interrupt-controller", marks=pytest.mark.slow),
    ],
)
@pytest.mark.long
def test_the_same_command_finishes_a_stopped_run(tmp_path, clean, kill, blow):
    with started(tmp_path, TARGET) as run:
        job = freeze_job(run)
        written = (tmp_path / GRID).stat().st_mtime_ns
        scratch = tmp_path / "results/data/chen2016/.branches.parquet.0123.partial"
        scratch.write_bytes(b"PAR1")
        kill(run.pid, blow)
        assert run.wait(timeout=60) == (130 if blow == signal.SIGINT else -blow)
        assert not (tmp_path / TABLE).exists()
        reproduce(tmp_path, TARGET)
        assert ended(job)
    assert tables(tmp_path) == tables(clean)
    assert (tmp_path / GRID).stat().st_mtime_ns == written
    assert not scratch.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only there are jobs forked")
@pytest.mark.parametrize("victim", ["job", "waiter"])
@pytest.mark.long
def test_a_forked_job_and_the_process_that_waits_for_it_die_together(tmp_path, victim):
    with started(tmp_path, TARGET) as run:
        job, family = freeze_job(run), psutil.Process(run.pid).children(recursive=True)
        waiter = [process for process in family if "steps.compute" in process.cmdline()][-1]
        (job if victim == "job" else waiter).kill()
        assert run.wait(timeout=60) == 1
        assert "exit status 137" in run.stdout.read()
    assert until(lambda: all(map(ended, family)))


def has_the_jobs_own_memory(folder):
    header, row = (folder / "results/benchmarks/chen2016/branches.tsv").read_text().splitlines()
    # The process that waits for a forked job takes a sixth of this.
    return float(dict(zip(header.split(), row.split(), strict=True))["max_rss"]) > 80


def test_a_benchmark_has_the_jobs_own_memory(clean):
    assert has_the_jobs_own_memory(clean)


@pytest.mark.long
def test_a_finished_job_keeps_its_benchmark_if_the_run_is_killed(tmp_path):
    with started(tmp_path, "chen2016_fig01") as run:
        assert any(line.endswith(f"] {TARGET}\n") for line in run.stdout)
    assert has_the_jobs_own_memory(tmp_path)


@pytest.mark.long
def test_a_second_run_waits_and_cannot_unlock_the_first(tmp_path, clean):
    with started(tmp_path, TARGET) as first:
        job = freeze_job(first)
        with pytest.raises(FadeoutError, match="is alive"), sole_run(options(tmp_path, unlock=True)):
            pass
        with started(tmp_path, TARGET) as second:
            assert any(f"Another run (process {first.pid} on" in line for line in second.stdout)
            job.resume()
            assert (first.wait(timeout=120), second.wait(timeout=120)) == (0, 0)
            assert "Nothing to be done" in second.stdout.read()
    assert tables(tmp_path) == tables(clean)


@pytest.mark.parametrize(
    "damage",
    [pytest.param("stale"), *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("cut", "missing"))],
)
def test_an_output_without_its_own_metadata_is_made_again(tmp_path, clean, damage, monkeypatch):
    shutil.copytree(clean, tmp_path, dirs_exist_ok=True)
    record = _record(tmp_path, "metadata", tmp_path / TABLE)
    assert json.loads(record.read_text())["rule"] == TARGET
    if damage == "stale":
        # A cluster job ends after its controller's death: the output is new, and nothing says so.
        dead_run(tmp_path, monkeypatch)
    elif damage == "cut":
        record.write_text(record.read_text()[:50])
    else:
        record.unlink()
    (tmp_path / TABLE).write_bytes(b"made with other parameters")
    reproduce(tmp_path, TARGET)
    assert tables(tmp_path) == tables(clean)


@pytest.mark.slow
@pytest.mark.parametrize("steps", range(1, 8))
def test_a_kill_at_each_stage_of_a_rerun_with_other_parameters(tmp_path, clean, steps):
    shutil.copytree(clean, tmp_path, dirs_exist_ok=True)
    with started(tmp_path, TARGET, "--printshellcmds", *points(7)) as run:
        stages = (
            line for line in run.stdout if line.startswith(("Building", "Execute", "local", "Finished"))
        )
        for _ in range(steps):
            next(stages)
        run.kill()
        run.wait()
        reproduce(tmp_path, TARGET)
    assert tables(tmp_path) == tables(clean)


def options(folder, *, unlock=False):
    (folder / ".snakemake").mkdir(exist_ok=True)
    return Namespace(directory=folder, nolock=False, unlock=unlock)


def dead_run(folder, monkeypatch, *submissions, **changes):
    """Leave the journal and Snakemake's lock as a killed run does, and return the lock."""
    monkeypatch.setenv(TOKEN, "")
    journal = Journal(folder)
    journal.begin(folder)
    owner = journal.read()[0] | {"created": 0, "token": "dead"} | changes
    journal.path.write_text("".join(f"{json.dumps(entry)}\n" for entry in (owner, *submissions)) + '["gen')
    (lock := folder / ".snakemake/locks/0.output.lock").parent.mkdir(exist_ok=True)
    lock.write_text(f"{TABLE}\n")
    return lock


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_without_file_locks_a_dead_owner_is_still_known(tmp_path, monkeypatch, no_locks):
    lock = dead_run(tmp_path, monkeypatch)
    with sole_run(options(tmp_path)):
        assert not lock.exists()


def test_without_file_locks_a_live_owner_is_respected(tmp_path, monkeypatch, no_locks):
    lock = dead_run(tmp_path, monkeypatch, created=psutil.Process().create_time())
    with pytest.raises(FadeoutError, match=f"process {os.getpid()} "), sole_run(options(tmp_path)):
        pass
    assert lock.exists()


@pytest.mark.parametrize(
    ("submissions", "changes", "message"),
    [([], {"host": "login2"}, "on login2.*--unlock"), ([["generic", "417"]], {}, "417.*--unlock")],
)
def test_what_cannot_be_known_dead_needs_unlock(tmp_path, monkeypatch, submissions, changes, message):
    lock = dead_run(tmp_path, monkeypatch, *submissions, **changes)
    with pytest.raises(FadeoutError, match=message), sole_run(options(tmp_path)):
        pass
    assert lock.exists()
    with sole_run(options(tmp_path, unlock=True)):
        assert not lock.exists()


def test_the_lock_of_a_plain_snakemake_is_left_alone(tmp_path, monkeypatch):
    lock = dead_run(tmp_path, monkeypatch)
    Journal(tmp_path).path.unlink()
    with pytest.raises(FadeoutError, match=r"`snakemake` itself.*--unlock"), sole_run(options(tmp_path)):
        pass
    assert lock.exists()
