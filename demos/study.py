"""Simulate the paper's model in 2D or 3D, identify b and f′ from the frames, and draw both.

Run it under MPI:  mpirun -n 2 python demos/study.py --dimension 3
"""

import common
import numpy as np
import pictures
from common import GAMMA, LABELS, MODEL

import ch_inverse as ch

CELL = 0.01
STEP = 2e-5
DEFAULTS = {2: {"cells": [100, 64], "end": 0.002}, 3: {"cells": [32, 28, 20], "end": 0.0012}}


def random_waves(length, seed=1):
    """Return an initial field: 0.1 plus random waves no shorter than the one that grows fastest."""
    random = np.random.default_rng(seed)
    reach = np.maximum(np.round(np.divide(length, 0.2)), 1).astype(int)
    numbers = np.indices(2 * reach + 1).reshape(len(length), -1).T - reach
    numbers = numbers[numbers.any(axis=1) & (np.sum((numbers / reach) ** 2, axis=1) <= 1)]
    phases = random.uniform(0, 2 * np.pi, len(numbers))

    def field(*point):
        waves = sum(
            np.sin(phase + 2 * np.pi * sum(k * x for k, x in zip(wave, point, strict=False)))
            for wave, phase in zip(numbers / length, phases, strict=True)
        )
        return 0.1 + 0.4 * waves / abs(waves).max()

    return field


def curves_figure(fits, data):
    figure, row = common.panels(2)
    for axes, name in zip(row, LABELS, strict=True):
        common.draw_truth(axes, name, (data.phi.min(), data.phi.max()))
        axes.set_ylim(axes.get_ylim())
        for index, (method, fit) in enumerate(fits.items()):
            style = {"color": ("tab:red", "black")[index % 2], "dashes": (1 + 3 * index, 2)}
            axes.plot(fit.s, getattr(fit, name).value, linewidth=2, label=method, **style)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def main(options):
    length = CELL * np.array(options.cells)
    with ch.progress_bars() as progress:
        nodes = ch.simulate(
            MODEL,
            ch.Domain(length, options.cells),
            random_waves(length),
            end=options.end,
            step=STEP,
            save_every=2 * STEP,
            progress=progress,
        )
        data = common.thinned(nodes, space=2)  # The values at the vertices
        ch.say(f"Identifying from {data!r}")
        fits = {
            method: ch.identify(data, gamma=GAMMA, method=method, progress=progress)
            for method in options.methods
        }
    data.save(options.output / "data.npz")
    rows = []
    for method, fit in fits.items():
        fit.save(options.output / method)
        errors = {f"error of {LABELS[name]}": common.error(fit, name, data.phi) for name in LABELS}
        rows.append({"method": method, "alpha": fit.regularization.alpha, **errors})
    common.save_figure(curves_figure(fits, data), options.output / "curves.png")
    shown = nodes.take([0, len(nodes) // 2, -1])
    if trouble := ch.run_once(lambda: pictures.save(shown, options.output / "frames.png")):
        ch.say(trouble)
    common.report(rows, options.output / "errors.csv")


def parse():
    arguments = common.parser(__doc__, "study_2d")
    arguments.add_argument("--dimension", type=int, choices=DEFAULTS, default=2)
    arguments.add_argument("--cells", type=int, nargs="+", help="a number for each axis")
    arguments.add_argument("--end", type=float, help="the last time")
    arguments.add_argument("--methods", nargs="+", default=["paper", "weak"])
    dimension = arguments.parse_args().dimension
    folder = arguments.get_default("output").with_name(f"study_{dimension}d")
    arguments.set_defaults(output=folder, **DEFAULTS[dimension])
    options = arguments.parse_args()
    if len(options.cells) != dimension:
        arguments.error(f"--cells needs {dimension} numbers")
    return options


if __name__ == "__main__":
    common.run(main, parse())
