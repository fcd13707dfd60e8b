"""Show that the paper's reconstructions converge as the error δ of the data goes to zero.

One fine simulation is sampled on coarser grids in space and time. α is proportional to δ, so that
α → 0 and δ²/α → 0, as the paper's convergence lemma asks.
"""

import common
import numpy as np
from common import GAMMA, LABELS, MODEL
from scipy.interpolate import CubicSpline, make_interp_spline

import ch_inverse as ch

COARSEST_POINTS = 50
COARSEST_STEP = 8e-5
ALPHA_PER_DELTA = 1e-9


def data_error(reference, data, stride):
    """Return δ: the relative error of ∂ₓ³φ in L²(L²), plus that of ∂ₜφ in L²(H⁻¹)."""
    count = reference.shape[0]
    x = np.linspace(0, 1, count + 1)
    middles = (x[1:] + x[:-1]) / 2
    closed = np.c_[reference.phi, reference.phi[:, 0]]
    spline = CubicSpline(x[::stride], closed[::stride, ::stride], axis=1, bc_type="periodic")
    third = make_interp_spline(x, closed[::stride].T, k=5, bc_type="periodic")(middles, 3).T

    rate = np.gradient(reference.phi, reference.times, axis=0, edge_order=2)[stride::stride]
    backward = np.diff(spline(x[:-1]), axis=0) / np.diff(data.times)[:, None]
    weights = (1 + (2 * np.pi * np.fft.fftfreq(count, 1 / count)) ** 2) ** -0.5
    norm = np.linalg.norm
    in_time = norm(weights * np.fft.fft(backward - rate)) / norm(weights * np.fft.fft(rate))
    return float(norm(spline(middles, 3) - third) / norm(third) + in_time)


def measure(reference, stride, progress):
    data = common.thinned(reference, stride, stride)
    delta = data_error(reference, data, stride)
    alpha = ALPHA_PER_DELTA * delta
    fit = ch.identify(data, gamma=GAMMA, method="paper", alpha=alpha, progress=progress)
    step = float(data.times[1])
    errors = {f"error of {LABELS[name]}": common.error(fit, name, reference.phi) for name in LABELS}
    return {"points": data.shape[0], "step": step, "delta": delta, "alpha": alpha, **errors}


def figure_of(rows):
    figure, (axes,) = common.panels(1)
    deltas = np.array([row["delta"] for row in rows])
    for label in LABELS.values():
        axes.loglog(deltas, [row[f"error of {label}"] for row in rows], "o-", label=label)
    axes.loglog(deltas, deltas / 3, "--", color="0.5", label="slope 1")
    axes.set(xlabel="relative error δ of the data", ylabel="relative error of the fit")
    axes.set_xticks(deltas, [f"{delta:.2g}" for delta in deltas])
    axes.set_xticks([], minor=True)
    axes.legend()
    return figure


def main(options):
    finest = 2**options.levels
    cells, step = COARSEST_POINTS * finest, COARSEST_STEP / finest
    with ch.progress_bars() as progress:
        nodes = ch.simulate(
            MODEL,
            ch.Domain([1.0], [cells]),
            common.INITIAL,
            end=options.end,
            step=step,
            save_every=step,
            progress=progress,
        )
        reference = common.thinned(nodes, space=2)
        rows = [measure(reference, finest >> level, progress) for level in range(options.levels)]
    common.save_figure(figure_of(rows), options.output / "convergence.png")
    common.report(rows, options.output / "errors.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "convergence")
    arguments.add_argument("--levels", type=int, choices=range(2, 7), default=4, help="of grids")
    arguments.add_argument("--end", type=float, default=0.004, help="the last time")
    common.run(main, arguments.parse_args())
