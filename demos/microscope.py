"""From a noisy, cropped 8-bit TIFF stack to a fitted model and a forecast.

A polymer blend is simulated, and recorded as a microscope would: a window of the sample, as grey
levels with noise. The model fitted to that stack then forecasts the sample beyond the recording.
"""

import common
import numpy as np
import tifffile

import ch_inverse as ch

BLEND = ch.Model(  # In µm and s.
    gamma=0.02,
    mobility="0.05 * s * (1 - s) * (0.5 + s)",
    potential="s*log(s) + (1 - s)*log(1 - s) + 2.6 * s * (1 - s)",
)
PIXEL, RECORDED, LATER, FRAMES = 0.06, 60.0, 120.0, 61


def initial(side):
    """Return a smooth random field about an even mixture, with the same waves at any size."""
    squares = np.add.outer(*[(2 * np.pi * np.fft.fftfreq(side, PIXEL)) ** 2] * 2)
    white = np.random.default_rng(1).normal(size=(side, side))
    field = np.fft.ifft2(np.fft.fft2(white) * np.exp(-squares / 50)).real
    return 0.48 + 0.04 * (field - field.mean()) / field.std()


def record(phi, noise, path):
    """Write frames [time, x, y] as an ImageJ stack, whose rows are y and whose white is φ = 1."""
    grey = 255 * (phi + np.random.default_rng(2).normal(0, noise, phi.shape))
    tifffile.imwrite(
        path,
        np.clip(grey.round(), 0, 255).astype(np.uint8).swapaxes(1, 2),
        imagej=True,
        resolution=(1 / PIXEL, 1 / PIXEL),
        metadata={"axes": "TYX", "unit": "um", "finterval": RECORDED / (FRAMES - 1)},
    )


def main(options):
    side, stack = options.side, options.output / "stack.tif"
    domain = ch.Domain([side * PIXEL] * 2, side * 3 // 4, samples=side)
    times = [*np.linspace(0, RECORDED, FRAMES), LATER]
    window = (slice(side // 10, -side // 10), slice(side // 6, -side // 8))
    with ch.progress_bars() as progress:
        sample = ch.simulate(
            BLEND, domain, initial(side), end=LATER, save_at=times, progress=progress
        )
        seen = sample.phi[:FRAMES, *window]
        ch.run_once(lambda: record(seen, options.noise, stack))

        series = ch.load(stack, boundary="open", phi_range=(0, 1))
        fit = ch.identify(series, gamma=BLEND.gamma, progress=progress)
        fit.save(options.output / "fit")

        # Nothing is known beyond the window, so the forecast puts walls round it.
        walled = ch.Domain.like(series, boundary="no-flux")
        forecast = ch.simulate(fit.model, walled, series, end=LATER, progress=progress)
    ch.say(fit.verdict.summary)

    later, predicted = sample.frame(-1)[window], forecast.frame(-1)
    pictures = {
        f"last frame, t = {RECORDED:g} s": series.frame(-1),
        f"forecast, t = {LATER:g} s": predicted,
        f"the sample, t = {LATER:g} s": later,
    }
    figure, panels = common.panels(3)
    for axes, (title, frame) in zip(panels, pictures.items(), strict=True):
        extent = (0, series.length[0], 0, series.length[1])
        image = axes.imshow(frame.T, origin="lower", extent=extent, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xlabel="x (µm)", ylabel="y (µm)")
    figure.colorbar(image, ax=panels, label="φ", shrink=0.8)
    common.save_figure(figure, options.output / "forecast.png")

    middle = tuple(slice(size // 4, -size // 4) for size in series.shape)
    row = {
        f"error of {label}": common.error(fit, name, seen, BLEND)
        for name, label in common.LABELS.items()
    }
    for name, frame in (("forecast", predicted), ("last frame", series.frame(-1))):
        row[f"misfit of the {name}"] = float(np.sqrt(np.mean((frame - later)[middle] ** 2)))
    common.report([row], options.output / "errors.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "microscope")
    arguments.add_argument("--side", type=int, default=144, help="pixels across the sample")
    arguments.add_argument("--noise", type=float, default=0.015, help="in units of φ")
    common.run(main, arguments.parse_args())
