"""Work in a thread of its own, so that it can be paused, and so that its caller stays free to stop it."""

import math
import threading
import time
from collections.abc import Callable
from contextvars import copy_context
from typing import Generic, TypeVar

from fadeout.errors import FadeoutError, Interrupted, TimeLimit
from fadeout.io.progress import StatusLine
from fadeout.passage.budget import Budget, Cancelled, Stopped

T = TypeVar("T")

# A waiting thread wakes this often, in seconds, to notice Ctrl-C and the clock.
WAKING = 0.05
# Stopped work may take this share of the time that it had to finish its estimate, since the last checks of a
# sample take about a tenth. That time is kept between these limits, in seconds.
GRACE_SHARE, LEAST_GRACE, MOST_GRACE = 0.25, 1.0, 60.0


class Job(Generic[T]):
    """`work`, which starts at once and goes as far as its `budget` allows."""

    def __init__(self, work: Callable[[Budget], T], budget: Budget) -> None:
        self.budget, self.finished = budget, False
        self._value: T
        self._error: BaseException | None = None
        # A daemon, since work that is inside one long library call cannot be made to end.
        threading.Thread(target=copy_context().run, args=(self._run, work), daemon=True).start()

    def _run(self, work: Callable[[Budget], T]) -> None:
        try:
            self._value = work(self.budget)
        except BaseException as error:
            self._error = error
        with self.budget.changed:
            self.finished = True
            self.budget.changed.notify_all()

    def wait(self) -> bool:
        """Wait a moment. Returns whether the work has finished or paused."""
        with self.budget.changed:
            return self.budget.changed.wait_for(lambda: self.finished or self.budget.paused, WAKING)

    def result(self) -> T:
        if self._error:
            raise self._error
        return self._value


def supervise(
    work: Callable[[Budget], T], source: str, time_limit: float | None, allowance: float = math.inf
) -> T:
    """Do `work`, and report on standard error if it is long.

    The work is stopped after `time_limit` seconds, or if it needs more than its `allowance`. It may then
    return its estimate so far, and otherwise `TimeLimit` is raised. Ctrl-C stops it in the same way, and
    raises `Interrupted` with that estimate.
    """
    job, began, interrupted = Job(work, Budget(allowance)), time.monotonic(), False
    try:
        with StatusLine() as status:
            try:
                while not job.wait() and (elapsed := time.monotonic() - began) < (time_limit or math.inf):
                    status.show(elapsed, str(job.budget))
            except KeyboardInterrupt:
                interrupted = True
            doing = str(job.budget)
            job.budget.interrupt(Stopped)
            deadline = (spent := time.monotonic() - began) + min(
                max(GRACE_SHARE * spent, LEAST_GRACE), MOST_GRACE
            )
            while not job.wait() and (elapsed := time.monotonic() - began) < deadline:
                status.show(elapsed, "finishing the estimate so far; Ctrl-C gives it up")
        if not job.finished:
            raise Stopped
        value = job.result()
    except (Stopped, FadeoutError, KeyboardInterrupt) as cause:
        if interrupted or isinstance(cause, KeyboardInterrupt):
            raise Interrupted from None
        if isinstance(cause, FadeoutError):
            raise
        raise TimeLimit(
            f"{source}: the time limit came before any estimate, while {doing}. Allow more time, or ask "
            "about a smaller population"
        ) from None
    finally:
        job.budget.interrupt(Cancelled)
    if interrupted:
        raise Interrupted(value)
    return value
