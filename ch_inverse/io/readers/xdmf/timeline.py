"""Which grids of an XDMF file are frames, and which are pieces of one frame."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np

from ....errors import InputError
from ....grid import Array
from .data_items import few_numbers, parse_numbers
from .includes import XdmfDocument
from .markup import word

_CONTAINERS = ("Xdmf", "Domain", "Grid")


@dataclass(frozen=True)
class Leaf:
    """A grid that holds no others, and what the collections round it say of it.

    Attributes:
        step: Its place in each temporal collection round it.
        track: The outermost of those collections.
        beside: That collection is a part of a spatial one.
        entry: The nearest temporal collection, or else the domain, and its place there.
        span: The range of times that is all the file says of its time.
    """

    grid: Element
    time: float | None = None
    step: tuple[int, ...] = ()
    track: Element | None = None
    beside: bool = False
    entry: tuple[Element, int] | None = None
    span: tuple[float, ...] = ()


def leaves_of(document: XdmfDocument) -> list[Leaf]:
    def walk(node: Leaf) -> Iterator[Leaf]:
        grid = node.grid
        subset = word(grid, "GridType") == "subset"
        inner = [] if subset else document.children(grid, *_CONTAINERS)
        times, span = _times(document, grid, len(inner)) if grid.tag == "Grid" else ([], ())
        node = replace(node, span=span) if span else node
        if not inner:
            yield replace(node, time=times[0]) if times else node
        temporal = word(grid, "CollectionType") == "temporal" or len(set(times)) > 1
        for index, child in enumerate(inner):
            below = replace(node, grid=child, time=times[index] if times else node.time)
            if temporal:
                track = grid if node.track is None else node.track
                below = replace(below, step=(*node.step, index), track=track, entry=(grid, index))
            elif node.track is None and grid.tag == "Grid":
                below = replace(below, beside=True)
            elif node.track is None:
                below = replace(below, entry=(grid, index))
            yield from walk(below)

    leaves = list(walk(Leaf(document.root)))
    # Some programs state the time of a step in one of its pieces only.
    stated: dict[Hashable, set[float]] = {}
    for leaf in leaves:
        if leaf.time is not None:
            stated.setdefault((leaf.entry, leaf.step), set()).add(leaf.time)
    return [
        replace(leaf, time=min(own))
        if leaf.time is None and len(own := stated.get((leaf.entry, leaf.step), set())) == 1
        else leaf
        for leaf in leaves
    ]


def _times(
    document: XdmfDocument, grid: Element, count: int
) -> tuple[list[float], tuple[float, ...]]:
    """Return the time of each grid in this one, or of itself; or else a range of times."""
    if not (stamps := document.children(grid, "Time")):
        return [], ()
    kind, items = word(stamps[0], "TimeType", "single"), document.items(stamps[0])
    text = stamps[0].get("Value", "")
    values = few_numbers(document, items[0]) if items and not text else parse_numbers(text)
    if not values.size:
        return [], ()
    if not np.isfinite(values).all():
        raise InputError("A Time is not a finite number. Correct it.")
    if kind == "range" and values[0] != values[-1]:
        return [], (float(values[0]), float(values[-1]))
    if kind == "range" or (kind == "single" and len(values) == 1):
        return [float(values[0])] * max(count, 1), ()
    # Start, stride and count. The count is often left out, and a list often has this name.
    if kind == "hyperslab" and len(values) in (2, 3):
        return (values[0] + values[1] * np.arange(max(count, 1))).tolist(), ()
    if len(values) != max(count, 1) and (len(values) < count or not count):
        raise InputError(
            f"A Time lists {len(values)} value(s) for {max(count, 1)} grid(s). Correct it."
        )
    return values[: max(count, 1)].tolist(), ()


def into_frames(
    leaves: Sequence[Leaf], place: Callable[[Leaf], Hashable], need_times: bool
) -> tuple[list[list[Leaf]], Array | None, list[str]]:
    """Return the pieces of each frame, the times, and notes. `place` tells where a grid lies."""
    notes = []
    moving = [leaf for leaf in leaves if leaf.time is not None or leaf.step]
    if 0 < len(moving) < len(leaves):
        notes.append(f"Left out {len(leaves) - len(moving)} grid(s) that belong to no time.")
        leaves = moving
    untimed = [leaf for leaf in leaves if leaf.time is None]
    groups: dict[Hashable, list[Leaf]] = {}
    for leaf in leaves:
        groups.setdefault(leaf.step if untimed else leaf.time, []).append(leaf)
    frames = [frame for group in groups.values() for frame in _without_repeats(group, place)]
    if len(whole := _complete(frames)) < len(frames):
        notes.append(f"Left out {len(frames) - len(whole)} time(s) that some pieces lack.")
    if len(sizes := sorted({len(frame) for frame in whole})) > 1:
        notes.append(f"Joined the pieces of each frame: from {sizes[0]} to {sizes[-1]} of them.")
    elif sizes[0] > 1:
        notes.append(f"Joined the {sizes[0]} pieces of each frame.")
    if untimed:
        if need_times and len(whole) > 1:
            _explain(untimed, len(leaves), len(whole))
        return whole, None, notes
    times = np.array([frame[0].time for frame in whole])
    if len(set(times)) < len(times):
        if need_times:
            raise InputError(
                f"The time {Counter(times).most_common(1)[0][0]:g} is repeated. Correct the "
                "file, or give the times with --dt or --times."
            )
        return whole, times, notes
    return [whole[index] for index in np.argsort(times)], np.sort(times), notes


def _without_repeats(group: list[Leaf], place: Callable[[Leaf], Hashable]) -> list[list[Leaf]]:
    """Entries of one collection with the same time are pieces, unless they lie in one place."""
    entries: dict[tuple[Element, int] | None, list[Leaf]] = {}
    for leaf in group:
        entries.setdefault(leaf.entry, []).append(leaf)
    siblings = Counter(entry[0] for entry in entries if entry)
    seen: Counter[Hashable] = Counter()
    frames: dict[int, list[Leaf]] = {}
    for entry, members in entries.items():
        key = (entry[0], place(members[0])) if entry and siblings[entry[0]] > 1 else entry
        frames.setdefault(seen[key], []).extend(members)
        seen[key] += 1
    return list(frames.values())


def _complete(frames: list[list[Leaf]]) -> list[list[Leaf]]:
    """Where each piece has a temporal collection of its own, a frame needs all of them."""
    tracks = [{leaf.track for leaf in frame} for frame in frames]
    if all(len(own) == 1 for own in tracks) and not any(frame[0].beside for frame in frames):
        return frames
    every = set().union(*tracks)
    whole = [frame for frame, own in zip(frames, tracks, strict=True) if own == every]
    if not whole:
        raise InputError("The pieces of the mesh have no time in common. Export them again.")
    return whole


def _explain(untimed: list[Leaf], leaves: int, frames: int) -> None:
    if len(untimed) < leaves:
        raise InputError(
            f"{len(untimed)} of the {leaves} grids have no Time, though others have. "
            "Give the times with --times or --dt."
        )
    if span := untimed[0].span:
        raise InputError(
            f"The file gives a range of times, {span[0]:g} to {span[1]:g}, but not the time of "
            f"each of its {frames} frames. Give them with --times or --dt."
        )
