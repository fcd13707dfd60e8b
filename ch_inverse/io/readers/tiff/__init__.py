"""TIFF stacks, with the metadata of ImageJ, OME and Micro-Manager. Rows are y."""

from dataclasses import replace
from pathlib import Path

from ...options import Options
from ...recording import Recording
from ..microscopy import hushed
from ..stack_runs import runs_of
from .micro_manager import indexed_stacks
from .ome import ome_stacks
from .page_series import series_stacks
from .page_stack import channels_as_frames
from .pages import TiffFiles


def read(path: Path, options: Options) -> list[Recording]:
    with hushed("tifffile"):
        files = TiffFiles(path)
        stacks, notes = ome_stacks(files, options)
        stacks = stacks or indexed_stacks(files, options) or series_stacks(files, options)
    runs = runs_of([channels_as_frames(stack, options) for stack in stacks], options)
    return [replace(run, parts=tuple(files.parts), notes=run.notes + notes) for run in runs]
