"""What the two kinds of VTK file share: the limits on their counts, and numbers as text."""

import numpy as np

from ....errors import InputError
from ....files.guard import not_read
from ....files.limits import check_bytes

_MOST_COMPONENTS = 10**4  # Each becomes a field, and costs VTK memory even in an empty array.
_CHUNK = 2**22  # The most bytes of text that are scanned at once, which bounds the memory.
_WIDEST = 32  # The bytes that a number in text takes at most, as a rule.


def check_components(count: int) -> int:
    if count > _MOST_COMPONENTS:
        raise InputError(
            f"An array has {count:,} components, and the limit is {_MOST_COMPONENTS:,}. "
            "Export φ as a scalar."
        )
    return count


def check_memory(size: int) -> None:
    """Refuse arrays beyond the limit, and raise a MemoryError where VTK would abort."""
    check_bytes(size)
    np.empty(size, np.uint8)


def not_a_data_set(kind: str) -> InputError:
    return not_read(
        f"a VTK object of the type {kind[:40]!r}",
        "Save a grid or a mesh with φ on it, after ParaView's Merge Blocks filter if need be.",
    )


def skip_numbers(text: bytes, start: int, count: int) -> tuple[int, int]:
    """Return how many of `count` numbers follow `start`, and where the next word begins.

    Fortran's fixed columns leave no blank before a minus sign.
    """
    found, before = 0, b" "
    while start < len(text):
        chunk = text[start : start + min(_CHUNK, _WIDEST * (count - found + 1))]
        codes = np.frombuffer(before + chunk, np.uint8)
        word, digit = codes > ord(" "), (codes >= ord("0")) & (codes <= ord("9"))
        begins = np.flatnonzero((word[1:] & ~word[:-1]) | ((codes[1:] == ord("-")) & digit[:-1]))
        if found + len(begins) > count:
            return count, start + int(begins[count - found])
        found, start, before = found + len(begins), start + len(chunk), chunk[-1:]
    return found, len(text)
