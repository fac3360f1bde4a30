"""Progress on standard error, shown only on a terminal and only once the work has proved long."""

from typing import Any

from tqdm import tqdm


def progress(description: str, *, total: float | None = None, unit: str = "it") -> Any:
    """Return a tqdm bar, to be used as a context manager."""
    return tqdm(desc=description, total=total, unit=unit, delay=1.0, disable=None, leave=False)
