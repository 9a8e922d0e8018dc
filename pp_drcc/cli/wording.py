"""Putting the library's messages in terms of flags."""

import re

_OWN_WORD = r"(?<![\w'/.-])"  # not within a longer name, a quoted name or a path
_EXCHANGE = "max_(?:import|export)_mw"
_WITH_VALUE = re.compile(
    rf"{_OWN_WORD}(reliability|formulation|method|solver|epsilon|shedding|curtailment|allocation|{_EXCHANGE})"
    r"=('?)(\w+(?:\.\d+)?)\2"
)
_BARE = re.compile(
    rf"{_OWN_WORD}(n_samples|n_jobs|period_hours|time_limit|relative_std|(?:buy|sell|shed)_price|{_EXCHANGE})"
    r"(?![\w'/]|\.\w)"
)
_PHRASES = {
    "run_control=True": "--run-control",
    "unbalanced=True": "--unbalanced",
    "redispatch=True": "--redispatch",
    "drcc_opf on such a period": "pp-drcc solve on such a period",
}


def flag_of(argument: str) -> str:
    """Return "--time-limit" for "time_limit"."""
    return "--" + argument.replace("_", "-")


def with_flags(message: object) -> str:
    """Return `message` with "reliability=0.95" as "--reliability 0.95", and so on. Quoted names and paths stay."""
    text = _WITH_VALUE.sub(lambda found: f"{flag_of(found[1])} {found[3]}", str(message))
    for phrase, on_the_command_line in _PHRASES.items():
        text = text.replace(phrase, on_the_command_line)
    return _BARE.sub(lambda found: flag_of(found[1]), text)
