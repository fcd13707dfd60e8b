"""The parts of a dataset that hold data. HDF5 reads all others as the fill value, as a rule 0."""

import math
from collections.abc import Sequence

import h5py
import numpy as np

from ....grid import Indices, Mask

type Slabs = Indices
"""Hyperslabs, as [slab, axis, (start, stride, count, block)]."""

ENDLESS = 2**62  # Stands for HDF5's unlimited count, which no signed integer holds.


def boxes(starts: Sequence[Sequence[int]] | Indices, sizes: Sequence[int] | Indices) -> Slabs:
    """Return plain boxes as slabs."""
    shape = np.asarray(sizes, dtype=np.int64)
    corners = np.asarray(starts, dtype=np.int64).reshape(len(starts), shape.shape[-1])
    return np.stack(np.broadcast_arrays(corners, 1, shape, 1), axis=-1)


def selected(space: h5py.h5s.SpaceID, shape: Sequence[int]) -> Slabs:
    """Return a selection from an array of this shape."""
    if space.get_select_type() == h5py.h5s.SEL_NONE:
        return boxes([], shape)
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return boxes([[0] * len(shape)], shape)
    if not space.is_regular_hyperslab():
        corners = space.get_select_hyper_blocklist().astype(np.int64)
        return boxes(corners[:, 0], corners[:, 1] - corners[:, 0] + 1)
    axes = [
        (start, 1, ENDLESS, 1) if block >= ENDLESS else (start, max(stride, block), count, block)
        for start, stride, count, block in zip(*space.get_regular_hyperslab(), strict=True)
    ]
    return np.array([[[min(number, ENDLESS) for number in axis] for axis in axes]])


def ended(slabs: Slabs, shape: Sequence[int]) -> Slabs:
    """Return the slabs, with the unlimited ones ending where an array of this shape does."""
    start, stride, count, block = np.moveaxis(slabs, -1, 0)
    fitting = np.maximum(-((start - np.array(shape)) // stride), 0)
    return np.stack([start, stride, np.where(count == ENDLESS, fitting, count), block], axis=-1)


def stops(slabs: Slabs) -> Indices:
    """Return the index after the last, as [slab, axis]."""
    start, stride, count, block = np.moveaxis(slabs, -1, 0)
    return start + stride * (count - 1) + block


def volume(slabs: Slabs) -> int:
    return sum(map(math.prod, (slabs[..., 2] * slabs[..., 3]).tolist()))


def touching(slabs: Slabs, low: Sequence[int] | Indices, high: Sequence[int] | Indices) -> Mask:
    """Return which slabs reach into a box."""
    return np.asarray(((slabs[..., 0] < high) & (stops(slabs) > low)).all(axis=1))


def covered(slabs: Slabs, ranges: Sequence[range]) -> Mask:
    """Return which of the samples with these indices lie in a slab."""
    inside = np.zeros(list(map(len, ranges)), dtype=bool)
    for slab in slabs[touching(slabs, [r.start for r in ranges], [r.stop for r in ranges])]:
        lines = []
        for indices, (start, stride, count, block) in zip(ranges, slab, strict=True):
            number, place = np.divmod(np.asarray(indices) - start, stride)
            lines.append((number >= 0) & (number < count) & (place < block))
        inside[np.ix_(*lines)] = True
    return inside


def written(dataset: h5py.Dataset) -> Slabs | None:
    """Return the chunks of a dataset that were written, or None if all of it was."""
    shape, chunks = dataset.shape, dataset.chunks
    if not chunks:
        return None if dataset.id.get_storage_size() else boxes([], shape)
    count = dataset.id.get_num_chunks()
    if count >= math.prod(-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True)):
        return None
    starts: list[tuple[int, ...]] = []
    if hasattr(dataset.id, "chunk_iter"):  # Without it, each look-up passes over all chunks.
        dataset.id.chunk_iter(lambda chunk: starts.append(chunk.chunk_offset))
    else:
        starts = [dataset.id.get_chunk_info(number).chunk_offset for number in range(count)]
    corners = np.array(starts, dtype=np.int64).reshape(-1, len(shape))
    return boxes(corners, np.minimum(chunks, shape - corners))
