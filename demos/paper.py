"""Reproduce the four figures of Brunk, Egger and Habrich, with a table of errors."""

import common
import numpy as np
from common import GAMMA, LABELS, MODEL
from scipy.interpolate import CubicSpline

import ch_inverse as ch

STEP = 2e-5
INTERVAL = (0.0, 0.008)

# For each figure: what is known, the paper's α, and its panels as (function, times).
FIGURES = {
    "figure_2_potential": (
        {"mobility": common.MOBILITY},
        1e-10,
        [("potential_curvature", times) for times in [(0.001,) * 2, (0.008,) * 2, INTERVAL]],
    ),
    "figure_3_mobility": (
        {"potential": common.POTENTIAL},
        1e-6,
        [("mobility", times) for times in [(0.001,) * 2, (0.002,) * 2, INTERVAL]],
    ),
    "figure_4_both": ({}, 1e-9, [("mobility", INTERVAL), ("potential_curvature", INTERVAL)]),
}


def make_data(end, progress):
    """Simulate with h = 0.005 and τ = 2e-5, and keep the values at 2h and 2τ."""
    series = ch.simulate(
        MODEL,
        ch.Domain([1.0], [200]),
        common.INITIAL,
        end=end,
        step=STEP,
        save_every=2 * STEP,
        progress=progress,
    )
    return common.thinned(series, space=4)  # A quadratic cell holds two samples.


def data_figure(data):
    x = np.linspace(0, 1, data.shape[0] + 1)

    def spline(values):
        return CubicSpline(x, np.c_[values, values[:, 0]], axis=1, bc_type="periodic")

    phi = spline(data.phi)
    mu = spline(MODEL.potential_slope(data.phi) - GAMMA * phi(x[:-1], 2))
    figure, row = common.panels(2)
    for axes, title, values in zip(row, ("φ", "∂ₓμ"), (phi(x), mu(x, 1)), strict=True):
        reach = np.quantile(abs(values), 0.999)
        levels = np.linspace(-reach, reach, 40)
        filled = axes.contourf(x, data.times, values, levels, cmap="RdBu_r", extend="both")
        figure.colorbar(filled, ticks=np.linspace(-reach, reach, 5), format="%.2g")
        axes.set(title=title, xlabel="x", ylabel="t")
    return figure


def draw_fit(axes, fit, name):
    """Draw the reconstruction on the splines' whole interval, to show its bias beyond the data."""
    s = np.linspace(*fit.settings["spline_interval"], 201)
    splines = {
        key: CubicSpline(np.linspace(s[0], s[-1], len(values)), values, bc_type="natural")(s)
        for key, values in fit.settings["knot_values"].items()
    }
    mobility = splines.get("mobility", MODEL.mobility(s))
    common.draw_truth(axes, name, fit.s[[0, -1]])
    axes.set_ylim(np.array(axes.get_ylim()) + np.ptp(axes.get_ylim()) * np.array([-0.1, 0.1]))
    values = mobility if name == "mobility" else splines["interdiffusion"] / mobility
    axes.plot(s, values, ":", color="tab:red", linewidth=2.5, label="reconstructed")


def reproduce(data, stem, folder, progress):
    """Draw one of the figures 2 to 4, and return its rows of the table."""
    known, alpha, panels = FIGURES[stem]
    figure, row = common.panels(len(panels))
    fits, rows = {}, []
    for axes, (name, times) in zip(row, panels, strict=True):
        if times not in fits:
            fits[times] = ch.identify(
                data,
                gamma=GAMMA,
                method="paper",
                alpha=alpha,
                time_range=times,
                progress=progress,
                **known,
            )
        shown = f"t = {times[0]:g}" if times[0] == times[1] else "t in [{:g}, {:g}]".format(*times)
        draw_fit(axes, fits[times], name)
        axes.set_title(shown)
        phi = data.take(data.indices_between(*times)).phi
        rows.append(
            {
                "function": LABELS[name],
                "known": next(iter(known), "neither"),
                "times": shown,
                "alpha": alpha,
                "error": common.error(fits[times], name, phi),
            }
        )
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    common.save_figure(figure, folder / f"{stem}.png")
    return rows


def main(options):
    with ch.progress_bars() as progress:
        data = make_data(options.end, progress)
        common.save_figure(data_figure(data), options.output / "figure_1_data.png")
        rows = [row for stem in FIGURES for row in reproduce(data, stem, options.output, progress)]
    data.save(options.output / "data.npz")
    common.report(rows, options.output / "errors.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "paper")
    arguments.add_argument("--end", type=float, default=0.02, help="the last time, 0.008 or more")
    common.run(main, arguments.parse_args())
