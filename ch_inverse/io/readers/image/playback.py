"""Pictures that are decoded in turn, since each builds on those before it, read in any order."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....frames import Frames
from ....grid import Array
from ...cache import cached

type Play = Callable[[int], Iterator[Callable[[], Array]]]


class Playback:
    """`play(start)` yields, from one of the `starts` on, a function that returns each picture.

    Once the reader has gone back, the pictures that are passed over are kept on disk, so that no
    order of reading decodes a picture more than a few times.
    """

    def __init__(self, shape: tuple[int, ...], play: Play, starts: Sequence[int] = (0,)) -> None:
        self._player = _Player(play, starts)
        self._disk = cached(Frames(shape, self._player.picture))
        self._kept: set[int] = set()
        self._went_back = False

    def picture(self, number: int) -> Array:
        if number in self._kept:
            return np.asarray(self._disk.read(number))
        self._went_back |= number < self._player.next
        if self._went_back:
            for passed in range(self._player.first_needed(number), number):
                if passed not in self._kept:
                    self._disk.read(passed)
                    self._kept.add(passed)
        return self._player.picture(number)


class _Player:
    def __init__(self, play: Play, starts: Sequence[int]) -> None:
        self.play, self.starts = play, starts
        self.pictures: Iterator[Callable[[], Array]] | None = None
        self.next = 0

    def first_needed(self, number: int) -> int:
        start = self.starts[bisect_right(self.starts, number) - 1]
        return self.next if self.pictures and start <= self.next <= number else start

    def picture(self, number: int) -> Array:
        first = self.first_needed(number)
        pictures = self.pictures if self.pictures and first == self.next else self.play(first)
        self.pictures = None  # After an error, the decoder starts afresh.
        for _ in range(first, number):
            next(pictures)
        picture = next(pictures)()
        self.pictures, self.next = pictures, number + 1
        return picture
