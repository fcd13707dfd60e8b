"""Text as people save it: with byte-order marks, in UTF-16, with any line ending."""

import codecs
from pathlib import Path

from ..errors import InputError
from .guard import reading
from .limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Return a file's text, with plain line feeds and spaces. `limit` is in bytes."""
    with reading(path):
        with Path(path).open("rb") as file:
            size = Path(path).stat().st_size  # That of a pipe is 0.
            data = file.read(size or limit + 1) if size <= limit else b""
        if max(size, len(data)) > limit:
            raise InputError(
                f"The file is larger than {limit / 2**20:g} MiB, the limit for this kind of text. "
                "Check the path, or use a binary format."
            )
        text = _decode(data)
        if "\0" in text:
            raise InputError("This is not a text file. Save it as plain text in UTF-8.")
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\ufeff", ""), ("\u200b", "")):
        text = text.replace(odd, plain)
    return text.rstrip("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and keys are ASCII in every code page, so only titles and comments can suffer.
        return data.decode("cp1252", errors="replace")
