"""Bring .venv in step with the lock, then run the command line in it. Uses the standard library alone."""

import contextlib
import fcntl
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path
from typing import TextIO

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
# Says what the environment was made from, and is also the file that an install locks.
STAMP = VENV / "fadeout.stamp"


def wanted() -> list[str]:
    """The stamp's lines. An environment survives a change of the last, but not of the others."""
    pins = b"".join((ROOT / name).read_bytes() for name in ("requirements.lock", "pyproject.toml"))
    python = f"{Path(sys.base_prefix).resolve()} {sys.version_info[:2]}"
    return [ascii(str(ROOT)), ascii(python), hashlib.sha256(pins).hexdigest()]


def current() -> bool:
    return PYTHON.exists() and STAMP.exists() and STAMP.read_text().splitlines() == wanted()


def set_up() -> None:
    VENV.mkdir(exist_ok=True)
    with STAMP.open("a+") as stamp:
        try:
            fcntl.flock(stamp, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("Waiting for another install into .venv to finish.")
            fcntl.flock(stamp, fcntl.LOCK_EX)
        except OSError:
            say("This file system has no locks: start no other run until the install is over.")
        if not current():
            install(stamp)


def install(stamp: TextIO) -> None:
    def write(*lines: str) -> None:
        stamp.truncate(0)
        print(*lines, sep="\n", file=stamp, flush=True)

    def pip(*arguments: str) -> None:
        options = ["--disable-pip-version-check", "--no-input", "--no-user", "--no-deps"]
        python("-m", "pip", "install", *options, *arguments)

    def python(*arguments: str) -> None:
        # The child shares the lock, so a pip that outlives this process still keeps other installs out.
        command = [str(PYTHON), "-I", *arguments]
        subprocess.run(command, cwd=ROOT, capture_output=True, pass_fds=[stamp.fileno()], check=True)

    found, goal = STAMP.read_text().splitlines(), wanted()
    # An environment with no stamp is the user's own, and keeps whatever else they have put in it.
    sound = found[:-1] == goal[:-1] if found else PYTHON.resolve() == Path(sys.executable).resolve()
    keep = sound and PYTHON.exists()
    say(f"{'Updating' if keep else 'Setting up'} {VENV} from requirements.lock; this takes a minute or two.")
    write("unfinished")
    if not keep:
        for entry in set(VENV.iterdir()) - {STAMP}:
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink()
        venv.create(VENV, symlinks=True)
    if not any(VENV.glob("lib/*/site-packages/pip")):
        python("-m", "ensurepip", "--default-pip")
    pip("--require-hashes", "--requirement", "requirements.lock")
    pip("--no-build-isolation", "--editable", ".")
    # Where PYTHONDONTWRITEBYTECODE is set, every job would otherwise compile the library again.
    python("-m", "compileall", "-q", "src")
    write(*goal)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def main() -> None:
    # Packages from elsewhere, such as a cluster's modules, would hide the locked ones.
    for name in ("PYTHONHOME", "PYTHONPATH"):
        os.environ.pop(name, None)
    try:
        if not current():
            set_up()
    except KeyboardInterrupt:
        say("Interrupted. The same command will start the install again.")
        sys.exit(130)
    except subprocess.CalledProcessError as error:
        say("\n".join(error.stderr.decode(errors="replace").splitlines()[-30:]))
        sys.exit("Error: the install failed; pip says why above. The same command will start it again.")
    except OSError as error:
        sys.exit(f"Error: cannot set up {VENV}: {error}")
    os.environ["VIRTUAL_ENV"] = str(VENV)
    os.environ["PATH"] = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", os.defpath)])
    # Python ignores this signal, and the command would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with contextlib.suppress(FileNotFoundError):
        os.execvp(sys.argv[1], sys.argv[1:])
    sys.exit(f"Error: {sys.argv[1]}: no such command")


if __name__ == "__main__":
    main()
