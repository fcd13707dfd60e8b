"""`ch-inverse inspect`."""

from pathlib import Path

from .console import progress_bars, say
from .reading import Reading


def inspect(*data: Path, reading: Reading | None = None) -> None:
    """Show what was read, its noise, and what it can identify.

    Args:
        data: A series, the files or folder of its frames, or several series.
    """
    import ch_inverse as ch

    from .summary import inspection_lines

    for index, series in enumerate((reading or Reading()).load(data)):
        with progress_bars() as progress:
            found = ch.inspect(series, progress=progress)
        if index:
            say("")
        for text, style in inspection_lines(found):
            say(text, style)
