"""Machine code is not reused under another compiler."""

import pytest

from fadeout.sampling.kernel import cache


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_the_compilers_version_is_in_the_key(monkeypatch, package):
    before, version = cache._toolchain.__wrapped__(), cache.version
    monkeypatch.setattr(cache, "version", lambda name: "0.1" if name == package else version(name))
    assert cache._toolchain.__wrapped__() != before
