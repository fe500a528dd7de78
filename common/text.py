"""Turn a file into text, however it was saved. Every reader of users' files starts here."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 32  # Of nesting, in any format. Parsers recurse, and would otherwise overflow the stack.

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Binary files that users give by mistake, by their first bytes.
_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a ZIP archive; export or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook; export it as CSV",
    b"\x1f\x8b": "compressed; unpack it",
}
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_HEAD_BYTES = 2**18  # So much of a stream tells its encoding.
_LONGEST_LINE = 2**22  # Of a stream, in characters.
# The legacy encodings that are tried, the most common first.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 850, 852, 932, 936, 949, 950)),
    *("iso8859-2", "mac-roman", "koi8-r"),
)
# What other code pages look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|[^\W\d][£¥§©®±¹³¼-¾‚ƒ†‡ˆ‰]|[£¥¹³¼-¾‚ƒ†‡ˆ‰][^\W\d]|[a-z][À-ÖØ-ÞŠŒŽŸ]"
)
_MAX_NAMES_SOUGHT = 200  # Each is searched for in the whole file, once for each code page.
_JSON_TOKEN = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[\[\]{}]')


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class Text(NamedTuple):
    text: str
    notes: tuple[str, ...] = ()  # What had to be assumed.


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if (large := path.stat().st_size > MAX_BYTES) else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if large or len(data) > MAX_BYTES:
        raise InputError(f"{path}: a file may have {MAX_BYTES // 2**20} MiB at most")
    return data


def decode(data: bytes, source: str, *, known: Collection[str] = (), declared: str | None = None) -> Text:
    """The first of these that works gives the encoding: a byte-order mark, UTF-8, the one that the file has
    `declared`, a code page in which it has one of the `known` names, and Windows-1252 if that looks right.
    """
    encoding = _marked_encoding(data, source)
    try:
        # DOS tools end a file with Ctrl-Z.
        return Text(data.decode(encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"{source}:{line}: byte 0x{error.object[error.start]:02x} is not valid text"
    if encoding is None:
        if declared and (text := _try_decoding(data, declared)) is not None:
            return Text(text)
        if found := _code_page(data, source, known):
            return Text(data.decode(found[0]), (found[1],))
    raise InputError(f"{problem}, and the code page cannot be told; save the file as UTF-8")


class TextStream:
    """A file of any size, perhaps compressed, whose lines can be read again and again in flat memory.

    Its start tells its encoding, by the rules of `decode`. A later byte that does not fit becomes U+FFFD.
    """

    def __init__(self, path: Path, known: Collection[str] = ()) -> None:
        self.path = path
        with _unpacked(path) as file:
            head = file.read(_HEAD_BYTES)
        self._encoding = _marked_encoding(head, str(path))
        self.notes: list[str] = []
        if self._encoding is None:
            lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r"))] if len(head) == _HEAD_BYTES else head
            if _try_decoding(lines, "utf-8") is None and (found := _code_page(lines, str(path), known)):
                self._encoding, self.notes = found[0], [found[1]]

    def __iter__(self) -> Iterator[str]:
        with (
            _unpacked(self.path) as file,
            io.TextIOWrapper(file, self._encoding or "utf-8", "replace", newline="") as text,
        ):
            while line := text.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise InputError(f"{self.path}: a line may have {_LONGEST_LINE:,} characters at most")
                yield line.strip("\ufeff\x1a")

    def whole(self) -> str:
        """For a format that cannot be read line by line."""
        with _unpacked(self.path) as file:
            if len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
                raise InputError(f"{self.path}: a file may have {MAX_BYTES // 2**20} MiB at most")
        return data.decode(self._encoding or "utf-8", "replace").strip("\ufeff\x1a")


def plain(name: str) -> str:
    """What is left of a name when letter case, outer spaces and the form of accents do not count."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def by_plain(names: Iterable[str]) -> dict[str, str]:
    """A lookup table to each name, from the name itself and from its plain form unless two share that."""
    exact = {name: name for name in names}
    loose: dict[str, str | None] = {}
    for name in exact:
        loose[plain(name)] = None if plain(name) in loose else name
    return {key: name for key, name in loose.items() if name is not None} | exact


def examples(names: Sequence[str], most: int = 3) -> str:
    """The first few names for a message, and how many more there are."""
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + more


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The rows as lines of plain text, with their cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def check_json_depth(text: str, place: str) -> None:
    """Refuse deep nesting before it is parsed, since Python's parser recurses."""
    if text.count("[") + text.count("{") <= MAX_DEPTH:
        return
    depth = 0
    for token in _JSON_TOKEN.finditer(text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: values are nested more than {MAX_DEPTH} deep")


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as raw:
            packer = next((each for mark, each in _PACKERS.items() if raw.peek(8).startswith(mark)), None)
            with packer.open(raw) if packer else raw as file:
                yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it cannot be unpacked ({error}); is it cut short?"
        raise InputError(f"{path}: {cause}") from error


def _marked_encoding(data: bytes, source: str) -> str | None:
    """The encoding that the first bytes tell. They may also tell that this is no text."""
    for start, what in _CONTAINERS.items():
        if data.startswith(start):
            raise InputError(f"{source} is {what}")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    # UTF-16 without a mark: an ASCII character at the start has a zero byte.
    if encoding is None and 0 in data[:2] and len(data) % 2 == 0:
        return "utf-16-le" if data[0] else "utf-16-be"
    return encoding


def _code_page(data: bytes, source: str, known: Collection[str]) -> tuple[str, str] | None:
    """Its name, and a note that says so."""
    non_ascii = [name for name in known if not name.isascii()][:_MAX_NAMES_SOUGHT]
    for page in _CODE_PAGES if non_ascii else ():
        text = _try_decoding(data, page)
        if text is not None and any(name in text for name in non_ascii):
            return page, f"{source} is not UTF-8; it was read as {page}, which spells its nodes' names"
    text = _try_decoding(data, "cp1252")
    if text is None or _NOT_WESTERN.search(text):
        return None
    at = next(index for index, byte in enumerate(data) if byte > 127)
    sample = " ".join(text[max(0, at - 10) : at + 10].split())
    note = f"{source} is not UTF-8, and was read as Windows-1252; if {sample!r} is wrong, save it as UTF-8"
    return "cp1252", note


def _try_decoding(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
        text.encode()
    except (ValueError, LookupError):
        return None
    return text
