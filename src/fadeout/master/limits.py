"""How much the exact method may be asked for."""

from collections.abc import Iterator
from contextlib import contextmanager

from fadeout.errors import InputError, MethodError
from fadeout.model import Model

# For one elimination. The operations take a few minutes on one core.
MAX_BYTES = 3.3e9
MAX_OPERATIONS = 4e12
# The most states times (species + reactions + 2); this keeps a chain's arrays below about 3 GB.
MAX_ENTRIES = 60_000_000


class TooLarge(Exception):
    """The work passes a stated limit. The entry points turn this into a `MethodError`."""


@contextmanager
def within_limits(model: Model) -> Iterator[None]:
    try:
        yield
    except TooLarge as cause:
        raise MethodError(f"{model.source}: too large for the exact method: {cause}") from None


def check_tolerance(rtol: float) -> None:
    if not 1e-12 <= rtol <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol:g}")
