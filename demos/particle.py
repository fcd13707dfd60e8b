"""A regular solution that separates in a particle, on Gmsh meshes and inside a mask.

The potential is logarithmic and the mobility degenerate. The particle is simulated twice, on its
triangles and as a mask on a box, and the two are compared.
"""

from pathlib import Path

import common
import numpy as np

import ch_inverse as ch

MESHES = Path(__file__).parents[1] / "meshes"
MODEL = ch.Model(
    gamma=0.008,
    mobility="2 * s * (1 - s)",
    potential="s*log(s) + (1 - s)*log(1 - s) + 2.6 * s * (1 - s)",
)
WAVES = "0.47 + 0.08 * cos(2*pi*{x}) * cos(2*pi*{y}) + 0.04 * sin(3*pi*{x} + 2*pi*{y})"
SHAPE = "min(1 - ((x - 1.5) / 1.5)^2 - (y - 1)^2, (x - 2)^2 + (y - 1.1)^2 - 0.3^2)"


def specimens():
    """Yield a name, a domain and an initial field. The mesh is centred on 0, and the box is not."""
    centred, shifted = WAVES.format(x="x", y="y"), WAVES.format(x="(x - 1.5)", y="(y - 1)")
    yield "particle", ch.Domain.from_gmsh(MESHES / "particle.msh"), centred
    yield "masked particle", ch.Domain([3, 2], [48, 32], "no-flux", mask=SHAPE), shifted
    yield "periodic rectangle", ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh"), centred
    film = "0.47 + 0.1 * cos(2*pi*x / 1.2) * cos(2*pi*y) + 0.03 * cos(2*pi*z)"
    yield "periodic slab", ch.Domain.from_gmsh(MESHES / "periodic_slab.msh"), film


def main(options):
    figure, panels = common.panels(4)
    figure.set_size_inches(14, 3)
    rows = []
    for axes, (name, domain, initial) in zip(panels, specimens(), strict=True):
        steps = []
        with ch.progress_bars() as progress:
            series = ch.simulate(
                MODEL,
                domain,
                initial,
                end=options.end,
                tolerance=options.tolerance,
                save_every=options.end / 5,
                monitor=steps.append,
                progress=progress,
            )
        series.save(options.output / f"{name.replace(' ', '_')}.pvd")
        frame = series.frame(-1)
        plane = frame if frame.ndim == 2 else frame[:, :, 0]
        extent = (0, series.length[0], 0, series.length[1])
        image = axes.imshow(plane.T, origin="lower", extent=extent, cmap="RdBu_r", vmin=0, vmax=1)
        axes.set_title(name if frame.ndim == 2 else f"{name}, at z = 0")
        rows.append(
            {
                "domain": name,
                "steps": len(steps) - 1,
                "mass drift": steps[-1].mass / steps[0].mass - 1,
                "energy released": steps[0].energy - steps[-1].energy,
                "least φ": float(np.nanmin(frame)),
                "greatest φ": float(np.nanmax(frame)),
            }
        )
    figure.colorbar(image, ax=panels, label=f"φ at t = {options.end:g}")
    common.save_figure(figure, options.output / "particle.png")
    common.report(rows, options.output / "particle.csv")


if __name__ == "__main__":
    arguments = common.parser(__doc__, "particle")
    arguments.add_argument("--end", type=float, default=0.4, help="the last time")
    arguments.add_argument("--tolerance", type=float, default=1e-4, help="the error of a step")
    common.run(main, arguments.parse_args())
