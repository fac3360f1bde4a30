"""Compile generated source with numba, and keep the machine code on disk.

An entry is one file, named by a digest of the source, the compiler, its settings and the processor, and moved
into place whole. So jobs on different machines can share the folder, and there is no index to race for. An
entry that fails its checksum is compiled again. Loading one needs llvmlite only, which imports several times
faster than numba.
"""

import contextlib
import gc
import hashlib
import os
import runpy
import sys
import tempfile
import threading
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fadeout.errors import InputError

SYMBOL = "fadeout_entry"
# Compiled code has no arrays of numba's, so it needs neither their reference counts nor their rewriting.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False, "no_rewrites": True}
# Numba's variables for its own threads and its own cache, which no kernel uses. Job scripts often set them
# anew for each job. Every other variable is taken to change the machine code.
_UNRELATED = ("NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER", "NUMBA_CACHE_")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOCK = threading.Lock()
_ENGINES: dict[str, Any] = {}  # machine code lives as long as its engine


def address(source: str) -> int:
    """Where the compiled form of `source` is, which must define a function `entry` and its `SIGNATURE`."""
    import llvmlite.binding as llvm

    with _LOCK:
        if source not in _ENGINES:
            name = hashlib.sha256((_toolchain() + _settings() + source).encode()).hexdigest() + ".kernel"
            code = _read(name)
            if code is None:
                with _no_collection():
                    code = _compile(source)
                if not _reconfigured():
                    _write(name, code)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _ENGINES[source] = engine
        return _ENGINES[source].get_function_address(SYMBOL)


def _folders() -> Iterator[Path]:
    """The cache folders that can be made, best first."""
    if chosen := os.environ.get("FADEOUT_CACHE"):
        preferred = Path(chosen)
    else:
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        preferred = Path(os.environ.get("XDG_CACHE_HOME") or usual) / "fadeout"
    with contextlib.suppress(OSError, RuntimeError):
        preferred = preferred.expanduser()
        preferred.mkdir(parents=True, exist_ok=True)
        yield preferred
    with contextlib.suppress(OSError, AttributeError):
        spare = Path(tempfile.gettempdir()) / f"fadeout-{os.getuid()}"
        spare.mkdir(mode=0o700, exist_ok=True)
        # Entries are run as code, so a folder that someone else could fill is of no use.
        status = spare.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield spare


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            entry = (folder / name).read_bytes()
            checksum, code = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, code):
                return code
        if os.access(folder, os.W_OK):
            break
    return None


def _write(name: str, code: bytes) -> None:
    for folder in _folders():
        draft = folder / f"{name}.{os.urandom(8).hex()}.part"
        try:
            draft.write_bytes(_checksum(name, code) + code)
            draft.replace(folder / name)
            return
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


@cache
def _processor() -> tuple[str, str]:
    """The name and features to compile for. Numba's own variables override the host's."""
    import llvmlite.binding as llvm

    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = ""
        if name != "generic":
            with contextlib.suppress(RuntimeError):
                features = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


@cache
def _toolchain() -> str:
    """All that the machine code depends on, besides the source itself."""
    import llvmlite.binding as llvm

    # Compiled source may import any module of this folder.
    shared = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    compiler = version("numba"), version("llvmlite"), llvm.llvm_version_info
    return repr((llvm.get_process_triple(), compiler, _processor(), shared))


def _settings() -> str:
    """What numba is configured by, such as NUMBA_OPT: the environment, and a file in the working folder."""
    names = (name for name in os.environ if name.startswith("NUMBA_") and not name.startswith(_UNRELATED))
    settings = {name: os.environ[name] for name in sorted(names)}
    with contextlib.suppress(OSError):
        settings["file"] = Path(".numba_config.yaml").read_bytes().hex()
    return repr(settings)


def _reconfigured() -> bool:
    """Whether the calling program has assigned to `numba.config`, which `_settings` cannot see."""
    from numba.core import config

    fresh = runpy.run_path(config.__file__)
    names = (name for name in fresh if name.isupper() and not f"NUMBA_{name}".startswith(_UNRELATED))
    return any(repr(getattr(config, name)) != repr(fresh[name]) for name in names)


def _machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Numba makes so many objects that searching them for garbage takes a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _compile(source: str) -> bytes:
    import llvmlite.binding as llvm
    import numba

    if getattr(numba.config, "DISABLE_JIT", False):
        raise InputError("sampling needs numba's compiler, which NUMBA_DISABLE_JIT turns off; unset it")
    scope: dict[str, Any] = {"__name__": "fadeout.methods.sampling.kernel"}
    exec(source, scope)
    compiled = numba.cfunc(scope["SIGNATURE"], **OPTIONS)(scope["entry"])
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = SYMBOL
        elif not function.is_declaration:
            function.linkage = "internal"
    # What is left once unused functions are gone refers to the C library at most, and not to numba.
    machine = _machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)
