"""Size limits, checked from shapes alone before anything of that size is allocated."""

from pp_drcc.errors import InputError

MOST_SAMPLE_VALUES = 1_000_000_000  # elements x samples over all periods: 8 GB
MOST_FEEDER_VALUES = 100_000_000  # (buses + elements) x samples in one problem: about 10 GB
MOST_SCHEDULE_VALUES = 100_000_000  # (buses + branches + elements) x periods: about 10 GB
MOST_FRESH_CASES = 100_000_000  # drawn in chunks, so this limits time and not memory


def refuse_beyond(what: str, size: int, limit: int, remedy: str) -> None:
    """Raise an `InputError` if `size` is above `limit`."""
    if size > limit:
        raise InputError(f"Too large: {what} is {size:,}, and the limit is {limit:,}. {remedy}")
