"""Putting the library's messages in terms of flags."""

import re

_WITH_VALUE = re.compile(r"(?<![\w'/.-])(reliability|formulation|method|solver|epsilon)=('?)(\w+(?:\.\d+)?)\2")
_BARE = re.compile(
    r"(?<![\w'/.-])(n_samples|n_jobs|period_hours|time_limit|relative_std|(?:buy|sell|shed)_price)(?![\w'/]|\.\w)"
)


def with_flags(message: object) -> str:
    """Return `message` with "reliability=0.95" as "--reliability 0.95", and so on. Quoted names and paths stay."""
    return _BARE.sub(lambda found: "--" + found[1].replace("_", "-"), _WITH_VALUE.sub(r"--\1 \3", str(message)))
