"""Sharing `time_limit` among the pieces of a solve."""

import math
import time
from dataclasses import dataclass


def now() -> float:
    """Return the wall-clock time, on which worker processes agree."""
    return time.time()


@dataclass(frozen=True)
class Deadline:
    """After `soft` a safe schedule is good enough; after `hard` the solve ends anyhow."""

    soft: float = math.inf
    hard: float = math.inf

    @classmethod
    def after(cls, started: float, seconds: float | None) -> "Deadline":
        """Return the deadline of a call that began at `started`."""
        end = started + (seconds or math.inf)
        return cls(end, end)

    def share(self, pieces: float) -> "Deadline":
        """Return the deadline of the next of `pieces` pieces of work."""
        start = now()
        return Deadline(start + max(self.soft - start, 0) / max(pieces, 1), self.hard)

    def at_least(self, seconds: float) -> "Deadline":
        """Return this deadline, put off if it leaves less than `seconds`."""
        return Deadline(*(max(end, now() + seconds) for end in (self.soft, self.hard)))

    def seconds(self, have_safe: bool) -> float:
        """Return the time that is left, which is more for a search that has no safe schedule yet."""
        return max((self.soft if have_safe else self.hard) - now(), 0.0)

    def part(self, pieces: float, have_safe: bool) -> float:
        """Return the seconds for a step that is of no use unless time is left for `pieces` - 1 more after it."""
        return self.seconds(have_safe) / pieces

    def passed(self, have_safe: bool) -> bool:
        """Say whether the search must end."""
        return not self.seconds(have_safe)
