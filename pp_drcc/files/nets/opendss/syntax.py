"""The commands of an OpenDSS script, split into words as OpenDSS splits them."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from pp_drcc.errors import InputError

_BRACKETS = (("(", ")"), ("[", "]"), ("{", "}"), ('"', '"'), ("'", "'"))
# Brackets do not nest, and one that is left open runs to the end of the line.
_BRACKETED = "|".join(rf"\{start}[^\{end}]*\{end}?" for start, end in _BRACKETS)
_PLAIN = r"(?:[^\s,=!/]|/(?!/))+"
_WORD = re.compile(
    rf"(?P<comment>!|//)|(?:(?P<name>(?![(\[{{\"']){_PLAIN})\s*=\s*|(?=[^\s,=]))(?P<value>{_BRACKETED}|{_PLAIN})?"
)


class Word(NamedTuple):
    """A value, with the name before its equals sign if it has one."""

    name: str
    value: str
    bracketed: bool = False  # OpenDSS then takes it as an array, or as a sum in reverse Polish notation

    def __str__(self) -> str:
        """Write it so that OpenDSS reads this one word, whatever the value holds."""
        written = self.value
        if self.bracketed or not re.fullmatch(rf"(?![(\[{{\"']){_PLAIN}", written):
            start, end = next((pair for pair in _BRACKETS if pair[1] not in written), (None, None))
            if start is None:
                raise InputError(f"{written[:40]!r} holds every kind of bracket and quote. Rename it.")
            written = f"{start}{written}{end}"
        return f"{self.name}={written}" if self.name else written


def split(line: str) -> list[Word]:
    """Return the words of a line, without its comment."""
    words = []
    for match in _WORD.finditer(line):
        if match["comment"]:
            break
        name, value = (match["name"] or "").lower(), match["value"] or ""
        end = next((pair[1] for pair in _BRACKETS if value.startswith(pair[0])), None)
        words.append(Word(name, value) if end is None else Word(name, value[1:].removesuffix(end), True))
    return words


def commands(text: str) -> Iterator[tuple[int, list[Word]]]:
    """Yield the number and the words of each line that is no comment."""
    commented = False
    for number, line in enumerate(text.split("\n"), 1):
        commented = commented or line.lstrip().startswith("/*")
        if commented:
            commented = "*/" not in line
        elif words := split(re.sub(r"^\s*~", "~ ", line)):
            yield number, words


def spelt_out(word: str, names: Iterable[str]) -> str | None:
    """Return the name that `word` is, or else the first that it shortens."""
    word = word.lower()
    fitting = [name for name in names if name.startswith(word)] if word else []
    return word if word in fitting else next(iter(fitting), None)


def locate(written: str, folder: Path, is_folder: bool = False) -> Path:
    """Find a file as Windows would, where most scripts are written: in any case, and with either slash."""
    steps = Path(written.strip().replace("\\", "/"))
    found = folder
    for step in steps.parts:
        alike = [found / step]
        if not alike[0].exists() and found.is_dir():
            alike = [entry for entry in found.iterdir() if entry.name.lower() in (step.lower(), f"{step.lower()}.dss")]
        if len(alike) > 1:
            raise InputError(f"{written!r} may be {' or '.join(sorted(own.name for own in alike))}. Spell it exactly.")
        found = alike[0] if alike else found / step
    if not (found.is_dir() if is_folder else found.is_file()):
        raise InputError(f"{written!r} is not in {folder}. Put it there, or correct the path.")
    return found
