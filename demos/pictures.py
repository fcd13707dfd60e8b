"""Pictures of periodic frames in 2D and 3D, drawn by PyVista without a screen."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

NO_OPENGL = (
    "The PyVista picture was left out, because nothing could be rendered ({cause}). PyVista needs "
    "OpenGL: on Debian or Ubuntu, apt install libegl1 libgl1 libgl1-mesa-dri."
)


def save(series, path):
    """Draw the frames side by side. Return None, or a message if that was not possible.

    VTK kills its process when it finds no OpenGL, so it gets a process of its own.
    """
    path.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        frames = Path(scratch, "frames.npz")
        np.savez(frames, phi=series.phi, t=series.times, length=series.length)
        command = [sys.executable, __file__, frames, path]
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode == 0:
        return None
    crashed = done.returncode < 0 or not done.stderr.strip()
    return NO_OPENGL.format(cause="VTK crashed" if crashed else done.stderr.splitlines()[-1])


def render(frames, times, length, path):
    import pyvista

    plotter = pyvista.Plotter(
        off_screen=True, shape=(1, len(times)), window_size=(500 * len(times), 480), border=False
    )
    if not plotter.render_window.SupportsOpenGL():
        sys.exit("VTK found no OpenGL")
    colours = {"cmap": "RdBu_r", "clim": (-1, 1), "scalars": "phi"}
    colours["scalar_bar_args"] = {"position_x": 0.2, "position_y": 0.01, "n_labels": 2}
    for column, (frame, time) in enumerate(zip(frames, times, strict=True)):
        closed = np.pad(frame, (0, 1), mode="wrap")
        grid = pyvista.ImageData(
            dimensions=(*closed.shape, 1)[:3], spacing=(*(length / frame.shape), 1)[:3]
        )
        grid["phi"] = closed.ravel(order="F")
        plotter.subplot(0, column)
        plotter.add_text(f"t = {time:g}", font_size=11)
        if frame.ndim == 2:
            plotter.add_mesh(grid, lighting=False, **colours)
            plotter.view_xy()
            plotter.camera.zoom(1.2)
        else:
            richer = grid.clip_scalar(value=frame.mean(), invert=False)
            plotter.add_mesh(richer, ambient=0.3, **colours)
            plotter.add_mesh(grid.outline(), color="black")
            plotter.view_vector((1.0, 0.6, 0.5))
            plotter.camera.zoom(0.8)
    plotter.screenshot(path)


if __name__ == "__main__":
    with np.load(sys.argv[1]) as stored:
        render(stored["phi"], stored["t"], stored["length"], sys.argv[2])
