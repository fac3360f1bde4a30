"""The example models that ship with the package."""

from contextlib import suppress
from pathlib import Path

from fadeout.errors import InputError
from fadeout.io import printing
from fadeout.io.mistakes import quote, suggest
from fadeout.workflow.location import ROOT

EXAMPLES = ROOT / "examples"


def example(name: str) -> Path:
    """The file of an example model that ships with the package. `fadeout examples` lists them."""
    if name not in (known := _examples()):
        raise InputError(f"no example {quote(name)}{suggest(name, known)}")
    return known[name]


def find_model(name: str) -> str | Path:
    """The user's file. Failing that, `NAME` and `examples/NAME.yaml` are examples, but not `NAME.yaml`."""
    with suppress(OSError):
        for key, path in _examples().items():
            if name in (key, f"examples/{key}.yaml") and not Path(name).is_file():
                return path
    return name


def show_examples(name: str | None) -> str:
    """One example's text, or a list of all, each with the comment that opens it."""
    if name is not None:
        return example(name).read_text("utf-8").rstrip()
    openings = ((key, path.read_text("utf-8").partition("\n")[0]) for key, path in _examples().items())
    return printing.to_text([(key, line.lstrip("# ")) for key, line in openings])


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
