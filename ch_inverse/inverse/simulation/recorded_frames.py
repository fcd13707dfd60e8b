"""Some frames as the sensor recorded them, beside what a chain of links predicts for them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...grid import Array
from ...observation.link import Chain, Images, Link, View, in_order
from ...observation.motion import Motion
from ...observation.warp import Warp
from ...spaces.modes import AxisModes, Basis
from ..data.prepared import PreparedSeries


class SensorSamples(NamedTuple):
    """The samples of one frame, with the flat indices of their `pixels` on the sensor.

    Attributes:
        residual: The recorded grey value less the `simulated` one.
        compared: The weight of each sample's square in the misfit.
    """

    pixels: Array
    simulated: Array
    residual: Array
    compared: Array


class RecordedFrames:
    """The `frames` of a run, neither interpolated nor evenly lit.

    A box of pixels follows the specimen by whole pixels, and a chain's motion does the rest. Holes,
    and the padding beyond open edges, are filled in smoothly. Fields are modes as [frame, …].
    """

    def __init__(self, data: PreparedSeries, frames: Sequence[int]) -> None:
        self._data, self._frames = data, frames
        self._offsets = data.acquisition.pixel_shifts[list(frames)].round()
        self._views: dict[tuple[int, ...], View] = {}
        self._imputed: Array | None = None

    def view(self, basis: Basis) -> View:
        """Return the grid of `basis` as it moves with the specimen."""
        shifts = self._data.acquisition.pixel_shifts[list(self._frames)]
        return View(basis, self._frames, self._points(basis, shifts))

    def difference(self, chain: Chain, phi: Array, basis: Basis) -> Array:
        """Return the predicted frames less the recorded ones, where they lie in the specimen."""
        links, data = self._links(chain), self._data
        if not (data.camera.corrects or any(link.needs_pixels for link in links)):
            predicted = _forward(links, Images(View(basis, self._frames, ()), phi, in_modes=True))
            held = basis.adopt(data.basis.adopt(np.ones(basis.shape)))
            return held * predicted.modes - [basis.adopt(data.recorded(n)) for n in self._frames]
        predicted = _forward(links, self._on_pixels(phi, basis))
        residuals = predicted.with_samples(predicted.samples - self._samples)
        for link in reversed(links):
            residuals = link.to_specimen(residuals)
        return basis.adopt(residuals.modes)

    def inverted(self, chain: Chain, basis: Basis) -> Array:
        """Return φ as the inverse links give it, noise included."""
        samples = self._samples if self._imputed is None else self._imputed
        images = Images(self._pixel_view(basis), samples, in_modes=False)
        return basis.adopt(_backward(self._links(chain), images).modes)

    def on_sensor(
        self, chain: Chain, phi: Array, basis: Basis, compared: Array | None
    ) -> Iterator[SensorSamples]:
        """Yield each frame beside its simulation `phi`. `compared` has the pixels' weights."""
        data, window = self._data, self._data.grid.window
        simulated = _forward(self._links(chain), self._on_pixels(phi, basis)).samples[:, *window]
        weights = np.ones(simulated.shape[1:]) if compared is None else compared[window] ** 2
        pixels = map(data.acquisition.window_pixels, self._frames, self._offsets)
        for own, recorded, places in zip(simulated, self._windows(), pixels, strict=True):
            known = np.isfinite(recorded) & ~data.acquisition.is_clipped(recorded)
            yield SensorSamples(places[known], own[known], (recorded - own)[known], weights[known])

    def impute(self, chain: Chain, phi: Array, basis: Basis) -> None:
        """Let a simulation `phi` stand in for the clipped samples whenever a chain is inverted."""
        links = [link for link in self._links(chain) if not link.loses_values]
        predicted = _forward(links, self._on_pixels(phi, basis)).samples[:, *self._data.grid.window]
        recorded = np.array(self._windows())
        clipped = self._data.acquisition.is_clipped(recorded)
        self._imputed = self._filled(np.where(clipped, predicted, recorded))

    def _links(self, chain: Chain) -> list[Link]:
        """Return the links. Those that the frames were corrected for are there in any case."""
        acquisition, idle = self._data.acquisition, dict[str, Link]()
        if self._offsets.any():
            idle[Motion.name] = Motion(0 * acquisition.pixel_shifts)
        if acquisition.camera.warp:
            idle[Warp.name] = Warp.none(acquisition.raw.series.axes, len(self._data))
        return in_order({**idle, **chain})

    def _windows(self) -> list[Array]:
        return list(map(self._data.acquisition.window, self._frames, self._offsets))

    @cached_property
    def _samples(self) -> Array:
        return self._filled(np.array(self._windows()))

    def _filled(self, frames: Array) -> Array:
        """Pad the frames, and fill their gaps with a smooth φ under the light of that place.

        Smooth grey values would stand for a φ with the kinks of the light, which no state has.
        """
        data = self._data
        links = [link for link in (data.camera.light, data.camera.response) if link]
        padded = np.array([data.grid.pad(frame, np.nan) for frame in frames])
        if not (gaps := np.isnan(padded)).any():
            return padded
        images = Images(self._pixel_view(data.basis), padded, in_modes=False)
        even = _backward(links, images).samples[:, *data.grid.window]
        modes = [data.grid.coefficients(frame, data.scales.filling) for frame in even]
        return np.where(gaps, _forward(links, images.with_modes(np.array(modes))).samples, padded)

    def _on_pixels(self, phi: Array, basis: Basis) -> Images:
        view = self._pixel_view(basis)
        return Images(view, view.basis.adopt(phi), in_modes=True)

    def _pixel_view(self, basis: Basis) -> View:
        """Return the sensor's pixels, with as many of the modes of `basis` as they can hold."""
        whole = self._data.basis
        if (shape := tuple(map(min, whole.shape, basis.shape))) not in self._views:
            held = Basis(tuple(map(AxisModes, whole.axes, shape)))
            offsets = self._offsets * [axis.spacing for axis in whole.axes]
            points = self._points(held, self._offsets)
            warp, frames = self._data.camera.warp, list(self._frames)
            warps = warp.exponents[frames] if warp else np.zeros(len(frames))
            self._views[shape] = View(held, frames, points, offsets, warps)
        return self._views[shape]

    def _points(self, basis: Basis, shifts: Array) -> list[Array]:
        pixels = self._data.pixels(basis)
        return self._data.acquisition.points(pixels, shifts.T[..., None])


def _forward(links: Sequence[Link], images: Images) -> Images:
    for link in links:
        images = link.forward(images)
    return images


def _backward(links: Sequence[Link], images: Images) -> Images:
    for link in reversed(links):
        images = link.inverse(images)
    return images
