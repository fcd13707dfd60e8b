"""Fit a term of your own: active model B, whose chemical potential gains λ |∇φ|².

The term is no derivative of a free energy, so no choice of b and F can stand in for it.
"""

import common
import numpy as np
from common import LABELS

import ch_inverse as ch

TERM = "lam*(dx(s)^2 + dy(s)^2)"
ACTIVITY = 0.6
MODEL = ch.Model(1, "1 - 0.4*s", "(s^2 - 1)^2/4", add_potential=TERM, constants={"lam": ACTIVITY})
START = ch.Noise(-0.1, 0.3, seed=1)
NOISE = 0.01


def main(options):
    domain = ch.Domain([options.side] * 2, [options.side] * 2)
    with ch.progress_bars() as progress:
        times = np.linspace(10, 50, 21)
        clean = ch.simulate(MODEL, domain, START, end=50, save_at=times, progress=progress)
        clean = clean.take(range(len(clean) - len(times), len(clean)))
        noise = NOISE * np.random.default_rng(0).standard_normal(clean.phi.shape)
        movie = ch.Series(clean.phi + noise, clean.times, clean.length)
        fit = ch.identify(movie, gamma=1, add_potential=TERM, progress=progress)
        again = ch.simulate(fit.model, domain, clean.take([10]), end=50, progress=progress)
    fit.save(options.output / "fit")
    ch.say(fit.verdict.summary)
    change = np.std(clean.frame(-1) - clean.frame(10))
    row = {
        "true λ": ACTIVITY,
        "fitted λ": fit.constants["lam"].value,
        "its standard error": fit.constants["lam"].standard_error,
        **{f"error of {LABELS[x]}": common.error(fit, x, clean.phi, MODEL) for x in LABELS},
        "error of the forecast": float(np.std(again.frame(-1) - clean.frame(-1)) / change),
    }
    common.report([row], options.output / "errors.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "own_term")
    arguments.add_argument("--side", type=int, default=40, help="the box's length, and its cells")
    common.run(main, arguments.parse_args())
