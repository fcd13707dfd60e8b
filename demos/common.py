"""What the demos share: the paper's model, the measure of error, and their output."""

import argparse
import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ch_inverse as ch

GAMMA = 0.003
MOBILITY = "(1 - s)^4 * (1 + s)^2 + 0.2"
POTENTIAL = "(s - 0.99)^2 * (s + 0.99)^4"
INITIAL = "0.1*sin(2*pi*x) - 0.1*sin(4*pi*x) + 0.1*sin(12*pi*x) + 0.1"
MODEL = ch.Model(GAMMA, MOBILITY, POTENTIAL)

LABELS = {"mobility": "b", "potential_curvature": "f′"}


def parser(description, folder):
    """Return a parser of a demo's arguments, with the output folder among them."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "-o", "--output", type=Path, default=Path("output", folder), help="default: %(default)s"
    )
    return arguments


def run(demo, options):
    """Call `demo(options)` on every rank. A failure ends all ranks with one message."""

    def work():
        ch.run_once(lambda: options.output.mkdir(parents=True, exist_ok=True))
        demo(options)
        ch.say(f"The figures and tables are in {options.output.resolve()}")

    ch.run_script(work)


def thinned(series, space, time=1):
    """Return a periodic series with every `space`-th sample of every `time`-th frame."""
    view = (slice(None, None, time), *[slice(None, None, space)] * len(series.shape))
    return ch.Series(series.phi[view], series.times[::time], series.length)


def error(fit, name, phi, model=MODEL):
    """Return a curve's relative L² error between the 1% and 99% quantiles of the values `phi`."""
    s = np.linspace(*np.quantile(phi, [0.01, 0.99]), 200)
    truth = getattr(model, name)(s)
    return float(np.linalg.norm(getattr(fit, name)(s) - truth) / np.linalg.norm(truth))


def panels(count):
    """Return a figure and its row of axes."""
    figure = Figure(figsize=(4.2 * count, 3.6), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def draw_truth(axes, name, attained):
    """Draw the true curve over the shaded range of the data."""
    s = np.linspace(-1, 1, 201)
    axes.axvspan(*attained, color="0.9", label="range of the data")
    axes.plot(s, getattr(MODEL, name)(s), color="tab:blue", label="true")
    axes.set(xlabel="s", ylabel=f"{LABELS[name]}(s)")


def save_figure(figure, path):
    ch.run_once(lambda: figure.savefig(path, dpi=130))


def report(rows, path):
    """Print dictionaries as a table and write them as CSV. Errors are shown in per cent."""

    def write():
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def cell(key, value):
        if isinstance(value, float):
            return f"{value:.2%}" if key.startswith("error") else f"{value:.3g}"
        return "-" if value is None else str(value)

    ch.run_once(write)
    lines = [list(rows[0]), *([cell(*item) for item in row.items()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        ch.say("  ".join(map(str.ljust, line, widths)).rstrip())
