"""Loading a circuit into OpenDSS without running its script.

A script can write files, start an editor or a shell, and load a library. So OpenDSS never sees one. It gets single
commands, written anew from their words, and only those that describe the circuit.
"""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pp_drcc.errors import InputError, listing
from pp_drcc.files.nets.opendss import library
from pp_drcc.files.nets.opendss.syntax import Word, commands, locate, spelt_out, split
from pp_drcc.files.text import decode, read_bytes

_CIRCUIT = re.compile(rb"^\s*new\s+(object\s*=\s*)?\"?circuit\.", re.IGNORECASE | re.MULTILINE)
_MAINS_HZ = re.compile(r"[56]0(\.0*)?")  # any other frequency is that of a harmonic study
_DEEPEST = 30  # files within files; more means that one includes itself
_SWITCHING = {"open", "close", "enable", "disable"}
# These would change the circuit. Any other command that is not passed on only solves, shows or saves it.
_RESHAPING = {
    *("allocateloads", "estimate", "makeposseq", "reduce", "reconductor", "rephase", "remove", "setloadandgenkv"),
    *("connect", "disconnect", "obfuscate", "doscmd"),
}
_OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "earthmodel", "longlinecorrection", "cktmodel", "allowduplicates"),
    *("loadmult", "genmult", "allocationfactors", "cfactors", "%normal", "voltagebases", "normvminpu", "normvmaxpu"),
    *("maxiterations", "maxcontroliter", "controlmode", "algorithm", "tolerance"),
}
_METERS = {"monitor", "energymeter", "sensor"}  # they draw nothing, and can write files
_SHAPES = {"loadshape", "tshape", "priceshape"}  # any action of theirs but "normalize" writes a file
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_DROPPED = {*_LIBRARIES, "userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping"}
_DATA_FILES = ("file", "csvfile", "pqcsvfile", "sngfile", "dblfile")


def is_script(path: Path, data: bytes) -> bool:
    """Return whether a file is an OpenDSS script. Masters are often called .txt."""
    start = data[:100_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r", b"\n")
    return path.suffix.lower() == ".dss" or bool(_CIRCUIT.search(start))


def new_engine() -> Any:
    """Return an OpenDSS of our own, which leaves the caller's circuits alone."""
    try:
        opendssdirect = library.load()
    except ImportError:
        raise InputError(
            "reading OpenDSS files needs the opendss extra. Add it with: pip install OpenDSSDirect.py"
        ) from None
    allowed = opendssdirect.Basic.AllowChangeDir()
    opendssdirect.Basic.AllowChangeDir(False)  # a new engine would go back to the directory of the import
    try:
        return opendssdirect.NewContext()
    finally:
        opendssdirect.Basic.AllowChangeDir(allowed)


class Script:
    """A master file and all that it includes, loaded into `engine`.

    Attributes:
        options: What the script sets, by the option's full name in lower case.
        coordinates: The commands that place the buses, which work only once there are buses.
        files: Every other file that was read, by the path that led to it.
        points: The number of values that each load shape was given.
        not_unicode: The lines whose code page had to be guessed.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.engine = new_engine()
        self.options: dict[str, str] = {}
        self.coordinates: list[str] = []
        self.files: list[Path] = []
        self.points: dict[str, int] = {}
        self.not_unicode = ""
        self._encoding = encoding
        self._folder = path.resolve().parent
        self._variables: dict[str, Word] = {}
        self._kind = self._element = ""  # what "~" goes on with
        self._left_out: list[str] = []
        self._read(path.resolve(), depth=0)
        if not self.engine.Basic.NumCircuits():
            raise InputError("it defines no circuit. Name the master file, which has the line 'New Circuit...'.")

    @property
    def remarks(self) -> list[str]:
        """What was left out although it may change the circuit."""
        if not self._left_out:
            return []
        return [
            f"{listing(dict.fromkeys(self._left_out))}: not run, so the net is without its effect. If you trust the "
            "script, run it in OpenDSS, and read what 'Save Circuit' writes."
        ]

    def _read(self, path: Path, depth: int) -> None:
        data = read_bytes(path) if path.stat().st_size and path.read_bytes().strip() else b""
        text, assumed = decode(data)
        if assumed and self._encoding:
            text, assumed = decode(data, self._encoding)
        for number, words in commands(text):
            if assumed:
                self.not_unicode += " ".join(word.value for word in words if not word.value.isascii())
            try:
                included = self._obey([self._substituted(word) for word in words])
                if included and depth == _DEEPEST:
                    raise InputError("the files include one another without end. Remove this line.")
            except InputError as error:
                raise InputError(f"line {number} of {path.name}: {error}") from None
            if included:
                file, stays = included
                before, self._folder = self._folder, file.parent
                self._read(file, depth + 1)
                self._folder = file.parent if stays else before

    def _file(self, written: str) -> Path:
        self.files.append(locate(written, self._folder))
        return self.files[-1].resolve()

    def _substituted(self, word: Word) -> Word:
        name, dot, rest = word.value.partition(".")
        known = self._variables.get(name.lower())
        return word if known is None else Word(word.name, known.value + dot + rest, known.bracketed)

    def _obey(self, words: list[Word]) -> tuple[Path, bool] | None:
        """Pass one command on, or leave it out. Return a file to include, and whether its folder stays current."""
        if words[0].name:  # as in Line.l1.length=3
            element, _, name = words[0].name.rpartition(".")
            start = [Word("", "edit"), Word("", element)] if element else [Word("", "~")]
            words = [*start, words[0]._replace(name=name), *words[1:]]
        verb, rest = spelt_out(words[0].value, _vocabulary("Command")), words[1:]
        if verb is None:
            raise InputError(f"{words[0].value[:40]!r} is no command of OpenDSS. Correct it, or put ! before it.")
        if verb in ("redirect", "compile", "cd", "new", "edit", "batchedit", "select", *_SWITCHING) and not rest:
            raise InputError(f"{words[0].value} names nothing. Complete the line.")
        if verb in ("redirect", "compile"):
            return self._file(rest[0].value), verb == "compile"
        if verb in ("new", "edit", "batchedit", "select", *_SWITCHING):
            self._address(verb, rest[0].value, rest[1:])
        elif verb in ("more", "m", "~"):
            self._continue(rest)
        elif verb in ("set", "solve"):
            self._set(rest)
        elif verb in ("clear", "clearall"):
            self._send("clear", [])
            self.options, self.coordinates, self._kind = {}, [], ""
        elif verb == "var":
            self._variables |= {word.name: word for word in rest if word.name.startswith("@")}
        elif verb == "cd":
            self._folder = locate(rest[0].value, self._folder, is_folder=True)
        elif verb in ("buscoords", "latlongcoords") and rest:
            with suppress(InputError):  # a grid is whole without its drawing
                self.coordinates.append(f"{verb} {Word('', str(self._file(rest[0].value)))}")
        elif verb in _RESHAPING:
            self._left_out.append(words[0].value)
        return None

    def _address(self, verb: str, element: str, words: list[Word]) -> None:
        kind, _, name = element.partition(".") if "." in element else (self._kind, "", element)
        kind = kind.lower()
        self._kind = "vsource" if kind == "circuit" else kind
        if kind in _METERS or (kind == "circuit" and verb != "new"):
            return
        properties = _properties(self._kind)
        if verb == "select" or verb in _SWITCHING:  # what follows are the numbers of a terminal and a conductor
            words = [word._replace(name="") for word in words]
        else:
            words = self._harmless(words, properties, element)
        self._send(verb, [Word("", f"{kind}.{name}"), *words])
        if (
            kind == "loadshape"
            and verb != "batchedit"
            and {word.name for word in words} & {"mult", "pmult", *_DATA_FILES}
        ):
            self.points[name.lower()] = int(self.engine.Properties.Value("npts"))
        self._element = f"{self._kind}.{'source' if kind == 'circuit' else name}"
        if verb == "batchedit":  # "~" goes on with the last element, and not with the pattern
            self._element = f"{kind}.{self.engine.ActiveClass.Name()}"

    def _continue(self, words: list[Word]) -> None:
        if not self._kind:
            raise InputError("this goes on with an element, but none comes before it. Start it with New.")
        if self._kind not in _METERS:  # named again, so that OpenDSS cannot take it for an element of another class
            self._address("edit", self._element, words)

    def _harmless(self, words: list[Word], properties: tuple[str, ...], element: str) -> list[Word]:
        """Name every property in full, drop those that write or load code, and find the files that others read."""
        kept, position = [], -1
        for word in words:
            name = spelt_out(word.name, properties) if word.name else "".join(properties[position + 1 : position + 2])
            if not name:
                raise InputError(f"{element} has no property for {str(word)[:40]!r}. Correct it.")
            position = properties.index(name)
            saves = name == "action" and self._kind in _SHAPES and not word.value.lower().startswith("n")
            if name in _LIBRARIES:
                self._left_out.append(f"the {name} of {element}")
            if name not in _DROPPED and not saves:
                kept.append(self._with_full_path(word._replace(name=name)))
        return kept

    def _with_full_path(self, word: Word) -> Word:
        if word.name in _DATA_FILES:
            return word._replace(value=str(self._file(word.value)))
        if "=" in word.value:  # as in mult=(file=day.csv col=2)
            file, *rest = split(word.value) or [word]
            if source := spelt_out(file.name, _DATA_FILES):
                found = Word(source, str(self._file(file.value)))
                return word._replace(value=" ".join(map(str, [found, *rest])))
        return word

    def _set(self, words: list[Word]) -> None:
        for word in words:
            name = spelt_out(word.name, _vocabulary("Option")) or ""
            self.options[name] = word.value
            if name in _OPTIONS or (name == "frequency" and _MAINS_HZ.fullmatch(word.value)):
                self._send("set", [word._replace(name=name)])
            elif name in ("type", "class"):
                self._kind = word.value.lower()
            elif name in ("element", "object"):
                self._address("select", word.value, [])
            elif name == "datapath":
                with suppress(InputError):  # often the author's own folder, for the output
                    self._folder = locate(word.value, self._folder, is_folder=True)
            elif name in ("year", "loadmodel") and word.value.lower()[:1] not in "0p":
                self._left_out.append(f"Set {word}")

    def _send(self, verb: str, words: list[Word]) -> None:
        from opendssdirect import DSSException

        try:
            self.engine.Text.Command(" ".join([verb, *map(str, words)]))
        except DSSException as error:
            raise InputError(f"OpenDSS refuses it ({' '.join(str(error).split())[:300]}). Correct it.") from None


@cache
def _vocabulary(kind: str) -> tuple[str, ...]:
    """Return OpenDSS's commands or options, in the order in which it tries abbreviations."""
    executive = new_engine().Executive
    count = getattr(executive, f"Num{kind}s")()
    return tuple(getattr(executive, kind)(number + 1).lower() for number in range(count))


@cache
def _properties(kind: str) -> tuple[str, ...]:
    """Return the properties of a class in their order, which only an element of it can tell."""
    from opendssdirect import DSSException

    engine = new_engine()
    if kind not in map(str.lower, engine.Basic.Classes()):
        raise InputError(f"OpenDSS has no class {kind!r}. Write the element as in Line.name.")
    engine.Text.Command("new circuit.blank")
    with suppress(DSSException):  # a control complains that it has nothing to control
        engine.Text.Command(f"new {kind}.blank")
    engine.Basic.SetActiveClass(kind)
    engine.ActiveClass.First()
    return tuple(name.lower() for name in engine.Element.AllPropertyNames())
