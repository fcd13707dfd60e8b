"""Small movies of thin interfaces, and drawn droplets of known size."""

from functools import cache

import numpy as np
from scipy import ndimage

import ch_inverse as ch
from benchmarks.microscope import Microscope
from benchmarks.thin_interfaces import Coarsening

_SMALL = {"cells": (160, 160), "frames": 11, "steps": 40}
_CONNECTED = {"connected": True, "fraction": 0.5, "radius": 16, **_SMALL}
CASES = {
    "droplets": Coarsening(4000, radius=14, fraction=0.25, **_SMALL),
    "walls": Coarsening(
        4000, (128, 128), radius=14, fraction=0.25, walls=True, frames=11, steps=30
    ),
    "connected": Coarsening(4000, **_CONNECTED),
    "unequal": Coarsening(4000, mobility=(1.5, 0.5), **_CONNECTED),
    "flow": Coarsening(300, mobility=(0.05, 0.05), viscosity=10, **_CONNECTED),
    "mixed": Coarsening(2000, viscosity=200, **_CONNECTED),
    "relaxation": Coarsening(100, mobility=(0, 0), relaxation=1, conserved=False, **_CONNECTED),
    "volume": Coarsening(
        700, (72, 72, 72), connected=True, fraction=0.5, radius=13, frames=7, steps=15
    ),
}


@cache
def clean(name):
    return CASES[name].movie()


def filmed(name, **faults):
    return Microscope(**{"blur": 0.7, "noise": 0.04, "dark": -1.5, **faults}).film(clean(name))


@cache
def fitted(name):
    return ch.identify(filmed(name), phases=(-1, 1))


def balls(shape, centres, radii, blur=0.0, fine=4):
    """Return the share of each pixel that balls cover in a periodic box, behind a Gaussian blur."""
    lines, depth = [(np.arange(fine * n) + 0.5) / fine for n in shape], -np.inf
    for centre, radius in zip(centres, radii, strict=True):
        gaps = [(x - c + n / 2) % n - n / 2 for x, c, n in zip(lines, centre, shape, strict=True)]
        depth = np.maximum(depth, radius - np.sqrt(sum(x**2 for x in np.ix_(*gaps))))
    share = ndimage.gaussian_filter((0.5 + fine * depth).clip(0, 1), fine * blur, mode="wrap")
    blocks = [x for n in shape for x in (n, fine)]
    return share.reshape(blocks).mean(axis=tuple(range(1, len(blocks), 2)))


def movie_of(frames, **keywords):
    frames = np.array(frames)
    return ch.Series(frames, 1.0 + np.arange(len(frames)), frames.shape[1:], **keywords)
