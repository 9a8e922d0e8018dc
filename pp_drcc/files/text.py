"""From a path to bytes, and from bytes to text."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path

from pp_drcc.errors import InputError, warn
from pp_drcc.sizes import refuse_beyond

ZIP = b"PK\x03\x04"  # .xlsx is a zip archive
OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # also the wrapper of a workbook with a password
MOST_BYTES = 2_000_000_000  # a file is held in memory whole
ENCODING_OPTION = "pass its code page, such as encoding='cp1250' (--encoding cp1250)"

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FILE: ContextVar[object] = ContextVar("file")


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of every `InputError` and `remark` inside."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a file, and got a {type(path).__name__}.")
    token = _FILE.set(path)
    try:
        yield
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise
    finally:
        _FILE.reset(token)


def remark(message: object) -> None:
    """Warn of a choice that was made about the file being read."""
    warn(f"{_FILE.get()}: {message}")


def read_bytes(path: str | PathLike[str]) -> bytes:
    """Return the content of a file that exists and is not empty."""
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError("this is a folder. Name a file in it.")
        refuse_beyond("its size in bytes", file.stat().st_size, MOST_BYTES, "Split it into several files.")
        data = file.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"cannot be opened ({error.strerror}). Check its permissions, and close it in other programs."
        ) from None
    if not data or data.isspace():
        raise InputError("the file is empty. Save or export it again.")
    if data.startswith(OLD_EXCEL):
        raise InputError("this is an old .xls workbook, or has a password. Save it as a plain .xlsx.")
    return data


def require_openpyxl() -> None:
    """Raise an `InputError` if Excel files cannot be read here."""
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        raise InputError("reading Excel needs the files extra. Add it with: pip install openpyxl") from None


def decode(data: bytes, encoding: str | None = None, first_line: int = 1) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether Windows-1252 had to be assumed.

    A byte-order mark outranks `encoding`, so that one option can serve files from several sources.
    """
    chosen = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    chosen = chosen or encoding or _unmarked_utf16(data)
    assumed = False
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"the encoding {encoding!r} is unknown; {ENCODING_OPTION}.") from None
    except UnicodeDecodeError as error:
        if chosen:
            line = data.count(b"\n", 0, error.start) + first_line
            raise InputError(f"line {line} is not {chosen} text. Save the file again as UTF-8.") from None
        text, assumed = data.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is not a text file or an .xlsx workbook. Unpack it, or export it again.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, assumed


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators have a zero as every other byte."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) < len(data[:2000]) / 4 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
