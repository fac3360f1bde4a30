import resource
import tracemalloc

import numpy as np
import pytest
from solvers import first_passage

from fadeout.errors import InputError, MethodError
from fadeout.methods.master import memory
from fadeout.methods.master.limits import TooLarge
from fadeout.methods.master.linear.elimination import Generator
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """One of 100 GB, with no other limit. Returns the folder of its control groups."""
    for name in ("FADEOUT_MEMORY", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(memory, "_machine", lambda: 100e9)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    return tmp_path


def test_the_least_of_machine_job_and_process_counts(machine, monkeypatch):
    assert memory.limit() == memory.USABLE * 100e9
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert memory.limit() == memory.USABLE * 2**33
    monkeypatch.setattr(resource, "getrlimit", lambda _: (5e9, 9e9))
    assert memory.limit() == memory.USABLE * 5e9
    monkeypatch.setenv("FADEOUT_MEMORY", "12.5")
    assert memory.limit() == 12.5e9


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_a_control_group_above_this_one_counts(machine, line, file):
    (machine / "membership").write_text(f"3:cpu:/\n{line}\n")
    (step := (machine / file).parent / "step").mkdir(parents=True)
    (step / "memory.max").write_text("max\n")
    (machine / file).write_text("2000000000\n")
    assert memory.limit() == memory.USABLE * 2e9


@pytest.mark.parametrize("text", ["0", "-1", "8G", "nan", "inf"])
def test_a_bad_setting(monkeypatch, text):
    monkeypatch.setenv("FADEOUT_MEMORY", text)
    with pytest.raises(InputError, match="FADEOUT_MEMORY"):
        memory.limit()


def test_the_limit_decides_whether_and_not_what(shipped, monkeypatch):
    model = shipped("two_patches")
    expected = first_passage(model)
    monkeypatch.setenv("FADEOUT_MEMORY", "0.05")
    assert first_passage(model) == expected
    monkeypatch.setenv("FADEOUT_MEMORY", "0.002")
    with pytest.raises(MethodError, match=r"too large.*0.002 GB. Raise it with --memory or FADEOUT_MEMORY"):
        first_passage(model)


@pytest.mark.parametrize("gigabytes", [0.03, 0.04, 0.05, 0.06, 0.08])
def test_finding_that_a_chain_does_not_fit_stays_within_the_limit(shipped, monkeypatch, gigabytes):
    lattice = Lattice(shipped("sir_turnover"))
    monkeypatch.setenv("FADEOUT_MEMORY", str(gigabytes))
    tracemalloc.start()
    try:
        chain = lattice.chain(Region.box(np.array([0, 0]), np.array([260, 260])))
        with pytest.raises(TooLarge, match="the limit is"):
            Generator(chain.points, chain.targets)
        assert tracemalloc.get_traced_memory()[1] < gigabytes * memory.GB
    finally:
        tracemalloc.stop()
