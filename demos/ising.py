"""From a lattice to the continuum: b, F and γ of the Kawasaki Ising model at T = 2.

The spins are averaged over blocks, the known temperature gives γ, and the fitted model is run to
four times the last fitted time, beside the lattice itself.
"""

import common
import equilibrium
import kawasaki
import numpy as np

import ch_inverse as ch

TEMPERATURE = 2.0
INTERVALS = 60  # The fitted ones, which lead up to the last fitted time.
STEPS = 5  # Of the forecast, to one such interval. Automatic ones take ten times as long.
VALUES = np.linspace(-1.3, 1.3, 53)  # Those that a cell can take in the model's equilibrium.


def main(options):
    size, end = options.size, options.end
    fitted, later = end - options.interval * np.arange(INTERVALS + 1), np.arange(4, 17) * end // 4
    times = np.union1d(fitted[fitted > 0], later)
    ch.say("Running the lattice")
    spins = ch.run_once(lambda: kawasaki.frames(size, TEMPERATURE, times, options.seed))
    blocks = ch.coarse_grain(ch.Series(spins, times, [size, size], name="Ising"), options.cell)
    with ch.progress_bars() as progress:
        fit = ch.identify(
            blocks,
            thermal_energy=TEMPERATURE,
            reaction="none",
            time_range=(0, end),
            progress=progress,
        )
    fit.save(options.output / "fit")
    if not fit.identified_gamma:
        raise ch.SolverError("The lattice's fluctuations gave no γ. Try another --end or --cell.")

    ch.say("Running the fitted model")
    model, cell, lattice = fit.model, fit.cell_size[0], blocks.take(times.searchsorted(later))
    with ch.progress_bars() as progress:
        forecast = ch.simulate(
            model,
            ch.Domain.like(lattice),
            lattice.take([0]),
            end=later[-1],
            save_at=later,
            step=options.interval / STEPS,
            seed=options.seed,
            progress=progress,
        )
    sizes = [domain_sizes(series) for series in (lattice, forecast)]
    even = (model.potential(VALUES) + model.potential(-VALUES)) / 2
    differences = fit.settings["stencil"] == ["differences"]
    binodal, energy = equilibrium.phases(VALUES, even, model.gamma, cell, TEMPERATURE, differences)
    own = {name: quantity.value for name, quantity in fit.properties.items()}
    half_gap = (own["binodal_high"] - own["binodal_low"]) / 2 if "binodal_low" in own else None
    exact = kawasaki.binodal(TEMPERATURE), kawasaki.interface_energy(TEMPERATURE)
    results = {
        "binodal": (binodal, exact[0]),
        "interface energy": (energy, exact[1]),
        f"domain size at t = {later[-1]}": (sizes[1][-1], sizes[0][-1]),
        "binodal of F alone": (half_gap, exact[0]),
        "interface energy of F alone": (own.get("interface_energy"), exact[1]),
    }
    rows = [
        {"quantity": name, "model": x, "lattice": float(y), "error": x and float(x / y - 1)}
        for name, (x, y) in results.items()
    ]
    ch.say(f"γ = {fit.gamma:.3g} on cells of {cell:g} sites. The fit is {fit.verdict.grade}.")
    common.report(rows, options.output / "errors.csv")
    common.save_figure(picture(fit, lattice, forecast, sizes), options.output / "ising.png")


def domain_sizes(series):
    """Return 2π ΣS / Σ|k|S for each frame. The fluctuations are part of both S, and stay in."""
    phi = series.phi
    power = abs(np.fft.fft2(phi - phi.mean())) ** 2
    cycles = np.fft.fftfreq(phi.shape[1], series.axes[0].spacing)
    return power.sum(axis=(1, 2)) / np.tensordot(power, np.hypot(cycles[:, None], cycles))


def picture(fit, lattice, forecast, sizes):
    figure, panels = common.panels(5)
    figure.set_size_inches(17, 3.4)
    for axes, curve, label in zip(panels, (fit.mobility, fit.potential), "bF", strict=False):
        axes.fill_between(curve.s, curve.lower, curve.upper, alpha=0.3)
        axes.plot(curve.s, curve.value)
        axes.set(xlabel="s", ylabel=f"{label}(s)")
    pairs = zip(panels[2:], ("lattice", "model"), (lattice, forecast), sizes, strict=False)
    for axes, name, series, size in pairs:
        extent = (0, series.length[0], 0, series.length[1])
        axes.imshow(
            series.frame(-1).T, origin="lower", extent=extent, cmap="RdBu_r", vmin=-1, vmax=1
        )
        axes.set_title(f"The {name} at t = {series.times[-1]:g}")
        panels[-1].plot(series.times, size, "o-", markersize=3, label=name)
    panels[-1].set(xlabel="t", ylabel="domain size, in sites")
    panels[-1].legend()
    return figure


if __name__ == "__main__":
    arguments = common.parser(__doc__, "ising")
    arguments.add_argument(
        "--size", type=int, default=256, help="sites along an axis: a multiple of 4"
    )
    arguments.add_argument("--end", type=int, default=10000, help="the last fitted time")
    arguments.add_argument("--interval", type=int, default=100, help="between the fitted frames")
    arguments.add_argument("--cell", type=float, help="sites along a block; by default, chosen")
    arguments.add_argument("--seed", type=int, default=0)
    common.run(main, arguments.parse_args())
