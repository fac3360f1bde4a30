"""Machine code is not reused under another compiler, or other settings of it."""

import os
import subprocess
import sys

import numba
import pytest

from fadeout.errors import InputError
from fadeout.methods.sampling.kernel import cache

SOURCE = "from numba import types\nSIGNATURE = types.int64()\ndef entry():\n    return {}"


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_the_compilers_version_is_in_the_key(monkeypatch, package):
    before, version = cache._toolchain.__wrapped__(), cache.version
    monkeypatch.setattr(cache, "version", lambda name: "0.1" if name == package else version(name))
    assert cache._toolchain.__wrapped__() != before


@pytest.mark.parametrize("name", ["OPT", "LOOP_VECTORIZE", "ENABLE_AVX", "BOUNDSCHECK", "DEBUGINFO"])
def test_numbas_settings_are_in_the_key(monkeypatch, tmp_path, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv(f"NUMBA_{name}", raising=False)
    keys = {cache._settings()}
    for value in "01":
        with monkeypatch.context() as patch:
            patch.setenv(f"NUMBA_{name}", value)
            keys.add(cache._settings())
    for value in "01":
        (tmp_path / ".numba_config.yaml").write_text(f"{name.lower()}: '{value}'")
        keys.add(cache._settings())
    assert len(keys) == 5


def test_the_number_of_threads_is_not(monkeypatch):
    before = cache._settings()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "7")
    assert cache._settings() == before


def test_code_compiled_under_an_assigned_setting_is_not_kept(monkeypatch, tmp_path):
    monkeypatch.setenv("FADEOUT_CACHE", str(tmp_path))
    cache.address(SOURCE.format(1))
    assert len(list(tmp_path.iterdir())) == 1
    monkeypatch.setattr(numba.config, "LOOP_VECTORIZE", 0)
    cache.address(SOURCE.format(2))
    assert len(list(tmp_path.iterdir())) == 1


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        cache.address(SOURCE.format(3))


@pytest.mark.long
def test_a_run_without_optimisation_leaves_nothing_for_an_ordinary_one(tmp_path):
    script = (
        f"import sys, {cache.__name__} as c; c.address({SOURCE.format(4)!r}); print('numba' in sys.modules)"
    )

    def compiles(**settings):
        environment = os.environ | {"FADEOUT_CACHE": str(tmp_path)} | settings
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "True\n"

    assert [compiles(NUMBA_OPT="0"), compiles(), compiles()] == [True, True, False]
