"""A file's bytes as text, in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from transcribe.errors import InputError

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The whole file. A pipe states no size, so one byte more is asked for than may come."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(str(path), f"cannot read it: {reason}. Check the path.") from None
    if len(content) > limit:
        raise InputError(str(path), f"the file is past the limit of {limit:,} bytes. Shorten it.")
    return content


def decode(content: bytes, path: Path, code_page: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    encoding, guessed = _unicode_form(content), None
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        guessed = code_page or _likeliest_code_page(content)
        text = content.decode(guessed, "replace") if encoding == "utf-8" else "\0"
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(str(path), "this is not a text file. Save it as UTF-8 text.")
    return re.sub("\r+\n?", "\n", text), guessed


def _unicode_form(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return "utf-8"


def _likeliest_code_page(content: bytes) -> str:
    """A few accents among plain letters say too little to detect, and are mostly Western."""
    if not re.search(rb"[\x80-\xff]{4}", content):
        return CODE_PAGES[0]
    from charset_normalizer import from_bytes

    best = from_bytes(content[:100_000], cp_isolation=list(CODE_PAGES)).best()
    return best.encoding if best else CODE_PAGES[0]
