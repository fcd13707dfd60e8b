"""PFHub benchmarks 1a (periodic) and 1b (no-flux): spinodal decomposition on a square.

The problem is that of NIST and CHiMaD (github.com/usnistgov/pfhub). The energies to compare with
are those published for MEMPHIS (github.com/memphis-snl/memphis) and for MOOSE
(github.com/mfrichtl/PFHub_benchmarks). Codes agree within 1% up to t = 10, and then drift apart.
"""

import common
import numpy as np

import ch_inverse as ch

MODEL = ch.Model(gamma=2, mobility=5, potential="5 * (s - 0.3)^2 * (0.7 - s)^2")
SIDE = 200
INITIAL = """0.5 + 0.01 * (cos(0.105*x) * cos(0.11*y) + (cos(0.13*x) * cos(0.087*y))^2
                          + cos(0.025*x - 0.15*y) * cos(0.07*x - 0.02*y))"""
BOUNDARIES = {"1a": "periodic", "1b": "no-flux"}

TIMES = (0, 5, 10, 20, 100, 1000)
PUBLISHED = {
    "1a": {
        "MEMPHIS": (319.10, 316.42, 297.76, 209.22, 135.22, 81.98),
        "MOOSE": (None, 316.14, 295.74, 215.59, 140.61, 83.02),
    },
    "1b": {
        "MEMPHIS": (319.05, 317.02, 304.08, 206.01, 128.07, 72.77),
        "MOOSE": (None, 316.86, 301.58, 211.02, 130.75, 74.41),
    },
}


def solve(case, options):
    """Return the series, and the free energy by time."""
    steps = []
    with ch.progress_bars() as progress:
        series = ch.simulate(
            MODEL,
            ch.Domain([SIDE, SIDE], options.cells, BOUNDARIES[case]),
            INITIAL,
            end=options.end,
            save_at=[time for time in TIMES if time < options.end],
            monitor=steps.append,
            progress=progress,
        )
    return series, {step.time: step.energy for step in steps}


def comparison(case, energies):
    for index, time in enumerate(TIMES):
        if time in energies:
            row = {"case": case, "t": str(time), "energy": f"{energies[time]:.2f}"}
            for code, values in PUBLISHED[case].items():
                known = values[index]
                row[code] = known and f"{known:.2f}"
                row[f"error against {code}"] = known and energies[time] / known - 1
            yield row


def draw(case, series, energies):
    figure, (curve, picture) = common.panels(2)
    curve.plot(list(energies), list(energies.values()), color="black", label="ch-inverse")
    for (code, values), marker in zip(PUBLISHED[case].items(), "ox", strict=True):
        curve.plot(TIMES, np.array(values, float), marker, fillstyle="none", label=code)
    curve.set_xscale("symlog", linthresh=1, linscale=0.3)
    curve.set(xlabel="t", ylabel="free energy", xlim=(0, 1.3 * series.times[-1]))
    curve.set_title(f"PFHub {case} ({BOUNDARIES[case]})")
    curve.legend()
    image = picture.imshow(series.frame(-1).T, origin="lower", extent=(0, SIDE) * 2, cmap="RdBu_r")
    picture.set(xlabel="x", ylabel="y", title=f"t = {series.times[-1]:g}")
    figure.colorbar(image, label="φ")
    return figure


def main(options):
    rows = []
    for case in options.cases:
        series, energies = solve(case, options)
        series.save(options.output / f"{case}.npz")
        common.save_figure(draw(case, series, energies), options.output / f"{case}.png")
        rows += comparison(case, energies)
    common.report(rows, options.output / "energies.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "pfhub")
    arguments.add_argument("--cases", nargs="+", choices=BOUNDARIES, default=list(BOUNDARIES))
    arguments.add_argument("--cells", type=int, default=100, help="along each side")
    arguments.add_argument("--end", type=float, default=1000, help="the last time")
    common.run(main, arguments.parse_args())
