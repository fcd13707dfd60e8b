"""From a movie with the faults of a real microscope to a fitted model and a forecast.

A polymer blend is simulated, and recorded out of focus, on a stage that drifts and jumps, under a
lamp that flickers, with bleaching, dark corners and photon noise. The fit is told γ and the
compositions of the two phases, and nothing of the camera. Its model then forecasts the sample.
"""

import common
import numpy as np
import tifffile
from matplotlib.figure import Figure
from scipy.special import j1

import ch_inverse as ch

BLEND = ch.Model(  # In µm and s.
    gamma=0.02,
    mobility="0.05 * s * (1 - s) * (0.5 + s)",
    potential="s*log(s) + (1 - s)*log(1 - s) + 2.6 * s * (1 - s)",
)
PHASES = (0.124, 0.876)  # The binodal of that potential.
PIXEL = 0.06

DEFOCUS = 0.13  # The radius of the disc that a point becomes. Its standard deviation is half that.
DRIFT, JUMPS = (0.03, 0.015), {0.4: (0.01, 0.04), 0.75: (0.025, 0.005)}  # Shares of run and sample.
BLEACHING, FLICKER, CORNERS = 0.3, 0.01, 0.2  # Shares of the light.
GLOW, OFFSET = 0.15, 100  # The light at φ = 0, in units of φ; and the counts of no light.


def wavenumbers(side):
    return np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side, PIXEL)] * 2, indexing="ij")


def initial(side):
    """Return a smooth random field about an even mixture, with the same waves at any size."""
    white = np.random.default_rng(1).normal(size=(side, side))
    field = np.fft.ifft2(
        np.fft.fft2(white) * np.exp(-(np.hypot(*wavenumbers(side)) ** 2) / 50)
    ).real
    return 0.48 + 0.04 * (field - field.mean()) / field.std()


def stage(count, length):
    """Return how far each frame is shifted, as [frame, axis]."""
    share = np.linspace(0, 1, count)[:, None]
    return length * (share * DRIFT + sum((share > when) * np.array(x) for when, x in JUMPS.items()))


def film(phi, shifts, window, photons):
    """Return the counts that the camera records of a periodic sample [time, x, y]."""
    random, (kx, ky) = np.random.default_rng(2), wavenumbers(phi.shape[1])
    radius = np.maximum(DEFOCUS * np.hypot(kx, ky), 1e-9)
    moved = np.exp(-1j * np.tensordot(shifts, [kx, ky], 1))
    seen = np.fft.ifft2(np.fft.fft2(phi) * moved * 2 * j1(radius) / radius).real[:, *window]

    x, y = np.ix_(*(np.linspace(-1, 1, size) for size in seen.shape[1:]))
    field = 1 - CORNERS * ((x - 0.2) ** 2 + y**2) / 2
    lamp = np.geomspace(1, 1 - BLEACHING, len(phi)) * random.normal(1, FLICKER, len(phi))
    return OFFSET + random.poisson(photons * lamp[:, None, None] * field * (seen + GLOW))


def write_stack(counts, interval, path):
    """Write frames [time, x, y] as an ImageJ stack, whose rows are y."""
    tifffile.imwrite(
        path,
        counts.astype(np.uint16).swapaxes(1, 2),
        imagej=True,
        resolution=(1 / PIXEL, 1 / PIXEL),
        metadata={"axes": "TYX", "unit": "um", "finterval": interval},
    )


def overview(series, fit):
    """Draw frames in, and curves out."""
    figure = Figure((10, 2.5), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(1.25, 1), wspace=0.04)
    shown = series.take([len(series) // 8, len(series) // 3, -1])
    grey = {"cmap": "gray", "vmin": shown.phi.min(), "vmax": shown.phi.max()}
    for axes, time, frame in zip(left.subplots(1, 3), shown.times, shown.phi, strict=True):
        axes.imshow(frame.T, origin="lower", **grey)
        axes.set(xlabel=f"t = {time:.3g} s", xticks=[], yticks=[])
    left.suptitle("In: blurred, drifting, fading frames", weight="bold")

    s = fit.s[fit.identified]

    def above_tangent(potential):
        return potential(s) - np.polyval(np.polyfit(PHASES, potential(np.array(PHASES)), 1), s)

    curves = {
        "mobility b": (fit.mobility(s), BLEND.mobility(s)),
        "potential F": (above_tangent(fit.potential), above_tangent(BLEND.potential)),
    }
    for axes, (name, (found, true)) in zip(right.subplots(1, 2), curves.items(), strict=True):
        axes.plot(s, found, color="tab:blue", linewidth=3, label="found")
        axes.plot(s, true, "--", color="black", linewidth=1, label="true")
        axes.set(xlabel="φ", ylabel=name, xlim=(0, 1), xticks=(0, 0.5, 1))
        axes.locator_params("y", nbins=4)
        axes.spines[["top", "right"]].set_visible(False)
    right.axes[0].set_ylim(bottom=0)
    right.axes[0].legend(frameon=False, loc="lower right")
    right.suptitle("Out: the material", weight="bold")
    return figure


def comparison(pictures, length):
    figure, panels = common.panels(len(pictures))
    for axes, (title, frame) in zip(panels, pictures.items(), strict=True):
        extent = (0, length[0], 0, length[1])
        image = axes.imshow(frame.T, origin="lower", extent=extent, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xlabel="x (µm)", ylabel="y (µm)")
    figure.colorbar(image, ax=panels, label="φ", shrink=0.8)
    return figure


def main(options):
    side, stack = options.side, options.output / "stack.tif"
    domain = ch.Domain([side * PIXEL] * 2, side * 3 // 4, samples=side)
    end = 2 * options.duration
    times = [*np.linspace(0, options.duration, options.frames), end]
    window = (slice(side // 20, -side // 20), slice(side // 10, -side // 10))
    shifts = stage(options.frames, side * PIXEL)
    with ch.progress_bars() as progress:
        sample = ch.simulate(
            BLEND, domain, initial(side), end=end, save_at=times, progress=progress
        )
        phi = sample.phi[:-1]
        counts = film(phi, shifts, window, options.photons)
        ch.run_once(lambda: write_stack(counts, times[1], stack))

        series = ch.load(stack, boundary="open")
        fit = ch.identify(series, gamma=BLEND.gamma, phases=PHASES, progress=progress)
        fit.save(options.output / "fit")
        ch.say(fit.verdict.summary)
        if fit.step > 1:
            raise ch.SolverError(
                f"This movie gave no curves: see {options.output}/fit/report.html."
            )

        # Nothing is known beyond the window, so the forecast puts walls round it.
        clean = fit.corrected(series, sharpen=True)
        walled = ch.Domain.like(clean, boundary="no-flux")
        forecast = ch.simulate(fit.model, walled, clean, end=end, progress=progress)

    # The pattern only moves up both axes, so the field that all frames share starts at a corner.
    last, predicted = clean.frame(-1), forecast.frame(-1)
    later = sample.frame(-1)[window][tuple(map(slice, clean.shape))]
    pictures = {
        f"last frame, corrected, t = {options.duration:g} s": last,
        f"forecast, t = {end:g} s": predicted,
        f"the sample, t = {end:g} s": later,
    }
    common.save_figure(comparison(pictures, clean.length), options.output / "forecast.png")
    common.save_figure(overview(series, fit), options.output / "overview.png")

    row = {
        f"error of {label}": common.error(fit, name, phi[:, *window], BLEND)
        for name, label in common.LABELS.items()
    }
    blur, found = fit.camera.blur, fit.camera.runs[0].shifts
    row["error of the blur"] = abs(blur.value / (DEFOCUS / 2) - 1) if blur else 1.0
    row["worst shift, pixels"] = float(
        np.abs(shifts - (0 if found is None else found)).max() / PIXEL
    )
    middle = tuple(slice(size // 4, -size // 4) for size in clean.shape)
    for name, frame in (("forecast", predicted), ("last frame", last)):
        row[f"misfit of the {name}"] = float(np.sqrt(np.mean((frame - later)[middle] ** 2)))
    common.report([row], options.output / "errors.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "microscope")
    arguments.add_argument("--side", type=int, default=120, help="pixels across the sample")
    arguments.add_argument("--frames", type=int, default=41, help="in the movie")
    arguments.add_argument("--duration", type=float, default=60, help="of the movie, in s")
    arguments.add_argument(
        "--photons", type=float, default=2000, help="a pixel, for each unit of φ"
    )
    common.run(main, arguments.parse_args())
