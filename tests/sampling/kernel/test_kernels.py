"""Compiled code: its arithmetic, its cache, and that it gives the same bits everywhere."""

import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit

from fadeout.methods.sampling.kernel import primitives
from fadeout.methods.sampling.kernel.dense import source
from fadeout.methods.sampling.kernel.layout import Shape
from fadeout.methods.sampling.kernel.structure import Structure

ROOT = Path(__file__).parents[3]

SAMPLE = """
import hashlib, sys
sys.path.append("tests")
from fadeout.model import load_model
from fadeout.methods.sampling.gillespie.paths import extinction_times
from solvers import forward_flux, split_risk
model = load_model("config/models/verhulst_gaussian.yaml", {"N": 20, "tc": 5})
print(hashlib.sha256(extinction_times(model, runs=200, seed=1).times.tobytes()).hexdigest())
for name in ("config/models/predator_prey.yaml", "examples/seir.yaml"):
    print(forward_flux(load_model(name), rel_error=0.2, seed=1).record())
large = load_model("config/models/sis2.yaml", {"N": 30000, "lambda": 4.02})  # takes leaps
print(forward_flux(large, rel_error=0.25, seed=1).record())
print(split_risk(load_model("examples/sir_turnover.yaml"), until=5, rel_error=0.2, seed=1).record())
"""
LOAD = """
import ctypes, sys
from fadeout.methods.sampling.kernel.cache import address
code = "from numba import types\\nSIGNATURE = types.int64()\\ndef entry():\\n    return 42"
print(ctypes.CFUNCTYPE(ctypes.c_int64)(address(code))(), "compiled" if "numba" in sys.modules else "loaded")
"""


def start(script, **environment):
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return text.strip()


def test_the_generator_is_xoshiro256_plus_plus():
    @njit
    def first_words(state):
        a, b, c, d = state
        words = np.empty(50, dtype=np.uint64)
        for n in range(50):
            words[n], a, b, c, d = primitives.draw(a, b, c, d)
        return words

    def rotated(word, by):
        return (word << by | word % 2**64 >> 64 - by) % 2**64

    s, expected = [1, 2, 3, 4], []
    for _ in range(50):
        expected.append((rotated((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64)
        shifted = (s[1] << 17) % 2**64
        for to, other in [(2, 0), (3, 1), (1, 2), (0, 3)]:
            s[to] ^= s[other]
        s[2], s[3] = s[2] ^ shifted, rotated(s[3], 45)
    assert first_words(np.arange(1, 5, dtype=np.uint64)).tolist() == expected


def test_the_inline_logarithm_and_exponential():
    @njit
    def apply(words, powers):
        waits = [primitives.exponential(*primitives.reduced(word)) for word in words]
        return np.array(waits), np.array([primitives.exp(x) for x in powers])

    random = np.random.default_rng(0)
    words = np.append(random.integers(2**64, size=10_000, dtype=np.uint64), np.uint64([0, 1, 2**64 - 1]))
    powers = np.append(random.uniform(-700, 700, 10_000), [0, -800, 800, -np.inf, np.inf, np.nan])
    waits, values = apply(words, powers)
    digits = ((words & 2**32 - 1) << 20) | (words >> 44)
    assert np.allclose(waits, -np.log((digits + 0.5) / 2**52), rtol=1e-11, atol=0)
    with np.errstate(over="ignore"):
        assert np.allclose(values, np.exp(powers), rtol=1e-15, atol=0, equal_nan=True)


def test_the_inline_sine_and_cosine():
    @njit
    def apply(angles, shift):
        return np.array([primitives.wave(x, shift) for x in angles])

    angles = np.append(
        np.random.default_rng(0).normal(size=4000) * np.logspace(-3, 8, 4000), np.arange(9) * np.pi / 2
    )
    for shift, function in (0.0, np.sin), (0.5, np.cos):
        assert np.abs(apply(angles, shift) - function(angles)).max() < 5e-16
        assert np.abs(apply(angles, shift)).max() <= 1


def test_generated_code_holds_no_names_or_values_of_the_users(network):
    model = network({"Rabbit": 5}, "Rabbit -> 0: hunger*Rabbit*exp(-t)", hunger=0.731)
    code = source(Structure.of(model), Shape(lanes=8, steps=16), "routes")
    assert not any(text in code for text in ("Rabbit", "hunger", "731"))


@pytest.mark.long
def test_the_cache_serves_concurrent_jobs_and_heals(tmp_path):
    jobs = [start(LOAD, FADEOUT_CACHE=tmp_path) for _ in range(2)]
    assert all(output(job).startswith("42") for job in jobs)
    (entry,) = tmp_path.iterdir()
    assert output(start(LOAD, FADEOUT_CACHE=tmp_path)) == "42 loaded"
    sound = entry.read_bytes()
    entry.write_bytes(sound[: len(sound) // 2])
    assert output(start(LOAD, FADEOUT_CACHE=tmp_path)) == "42 compiled"
    assert output(start(LOAD, FADEOUT_CACHE=tmp_path)) == "42 loaded"
    assert output(start(LOAD, FADEOUT_CACHE=tmp_path, NUMBA_CPU_NAME="generic")) == "42 compiled"
    assert len(list(tmp_path.iterdir())) == 2


def test_an_unusable_cache_folder_gives_way_to_a_temporary_one(tmp_path):
    (tmp_path / "file").touch()
    environment = {"FADEOUT_CACHE": tmp_path / "file" / "cache", "TMPDIR": tmp_path}
    assert [output(start(LOAD, **environment)) for _ in range(2)] == ["42 compiled", "42 loaded"]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names features of x86 processors")
@pytest.mark.long
def test_a_processor_without_avx_or_fma_gives_the_same_bits():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
        "OPENBLAS_CORETYPE": "Nehalem",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-AVX512F",
    }
    assert output(start(SAMPLE, **plain)) == output(start(SAMPLE))


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_long_work(threads):
    script = f"""
import signal
from fadeout.model import load_model
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.gillespie.paths import simulate
signal.signal(signal.SIGINT, signal.default_int_handler)
limits.watch_cost = lambda *_, **__: lambda _: print("under way", flush=True)
try:
    simulate(load_model("config/models/sis1.yaml"), until=1e12, points=2, runs=64, seed=1, threads={threads})
except KeyboardInterrupt:
    print("interrupted")
"""
    process = start(script)
    try:
        assert "under way" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert output(process).endswith("interrupted")
    finally:
        process.kill()
