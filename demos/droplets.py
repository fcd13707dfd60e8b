"""Droplets whose interfaces are finer than the optics: their statistics, their law, and a forecast.

Droplets ripen in a simulation, and are filmed through a blur, in uneven light and with noise. No
curves can be had from such a movie, but it gives K = bσ/Δφ², and with it a model to forecast with.
"""

import common
import numpy as np
from scipy import ndimage

import ch_inverse as ch

MODEL = ch.Model(gamma=1.125, mobility=1, potential="(s^2 - 1)^2/4")
ENERGY = 1.0  # The interface energy σ of this model.
COEFFICIENT = 1 * ENERGY / 2**2
PIXEL, SPACING = 1.5, 36  # The side of a pixel, and the distance between the first droplets.
END, FILMED = 4000, 17  # The run has 25 frames, of which the first 17 are filmed.


def droplets(side):
    """Return the first field: droplets of random radii, near the points of a lattice."""
    generator = np.random.default_rng(0)
    lattice = SPACING * (np.indices([side // SPACING] * 2).reshape(2, -1).T + 0.5)
    centres = lattice + generator.uniform(-2, 2, lattice.shape)
    radii = generator.uniform(8, 12, len(centres))

    def field(x, y):
        depths = [r - np.hypot(x - a, y - b) for (a, b), r in zip(centres, radii, strict=True)]
        return np.tanh(np.max(depths, axis=0) / 1.5) + ENERGY / 4 / radii.mean()

    return field


def film(clean):
    """Return grey frames of every second sample: blurred, darker towards one side, and noisy."""
    grey = 100 + 60 * ndimage.gaussian_filter(clean.phi, (0, 1.2, 1.2), mode="wrap")[:, ::2, ::2]
    grey *= 1 + 0.1 * np.sin(np.linspace(0, 2 * np.pi, grey.shape[2], endpoint=False))
    grey += 2 * np.random.default_rng(1).standard_normal(grey.shape)
    return ch.Series(grey, clean.times, clean.length, name="droplets")


def main(options):
    domain = ch.Domain([options.side] * 2, [round(options.side / PIXEL)] * 2)
    with ch.progress_bars() as progress:
        steps = {"end": END, "tolerance": 1e-3, "progress": progress}
        times = np.linspace(0, END, 26)[1:]
        clean = ch.simulate(MODEL, domain, droplets(options.side), save_at=times, **steps)
        clean = clean.take(range(len(clean) - len(times), len(clean)))
        movie = film(clean.take(range(FILMED)))
        fit = ch.identify(movie, phases=(-1, 1), interface_energy=ENERGY, progress=progress)
        law = fit.sharp_interface
        forecast = ch.simulate(fit.model, domain, ch.segment(movie, law.phases), **steps)
    fit.save(options.output / "fit")
    ch.say(fit.verdict.summary)

    before, after, predicted = (
        x > 0 for x in (clean.frame(FILMED - 1), clean.frame(-1), forecast.frame(-1))
    )
    row = {
        "mechanism": law.mechanism,
        "true K": COEFFICIENT,
        "fitted K": law.diffusion.value,
        "its standard error": law.diffusion.standard_error,
        "b": law.mobility.value,
        "error of the forecast": float(np.sum(predicted != after) / np.sum(before != after)),
    }
    common.report([row], options.output / "errors.csv")

    figure, (left, right) = common.panels(2)
    box = {"origin": "lower", "extent": (0, options.side, 0, options.side)}
    left.imshow(movie.frame(-1).T, "gray", **box)
    left.set_title(f"The last filmed frame, t = {movie.times[-1]:g}")
    right.imshow(after.T, "gray", vmin=-1, **box)
    right.contour(forecast.frame(-1).T, [0], colors="tab:orange", **box)
    right.set_title(f"t = {END}: truth, and forecast in orange")
    common.save_figure(figure, options.output / "forecast.png")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "droplets")
    arguments.add_argument(
        "--side", type=int, default=144, help="a multiple of 36: the box's length"
    )
    common.run(main, arguments.parse_args())
