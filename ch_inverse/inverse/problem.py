"""The inverse problem: the prepared runs and the options, from which each objective is built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..errors import InputError, SolverError
from ..functions.laws import Law, as_law
from ..grid import Array, Interval, Mask
from ..observation.alignment import Box
from ..observation.camera import Camera
from ..physics.parameters import CurveParameter, Parameter
from ..spaces.stencils import Stencil
from .data import checks
from .data.acquisition import Acquisition
from .data.calibration.from_frames import Calibration
from .data.prepared import PreparedSeries
from .data.repairs.clipping import with_clipping_filled
from .fit_options import FitOptions
from .inference.chebyshev import FreeNumber, FurtherCurve
from .inference.unknowns import Unknowns
from .rows import CURVATURE, MOBILITY, Rows

# A given function need not be defined on this share of φ's range at each end, beyond the noise.
LAW_SLACK = 0.02
CLIPPED_MARGIN = 0.25  # Where the frames are clipped, φ may go on by this share of its range.
# The curves extend beyond the simulated range of φ by this share, since that range may still
# change.
SIMULATED_MARGIN = 0.01
# A source is worth fitting if, over a run, it adds this share of φ's standard deviation.
MIN_SOURCE_SHARE = 0.1
MESHES = ("simplices", "boxes")
"""The finite element solvers: linear elements on a series' own mesh, and multilinear elements on
the lattice of its samples."""


@dataclass(frozen=True)
class Solver:
    """The solver that computed the frames, and the rough `curves` by which it was recognised.

    `name` is the name of a stencil or one of `MESHES`. `rule` says how the solver forms the flux,
    as one of `RULES` in `objectives.weak.grids.sampled`.
    """

    name: str
    rule: int
    curves: Unknowns

    @property
    def meshed(self) -> bool:
        return self.name in MESHES


@dataclass(frozen=True)
class InverseProblem:
    """Runs of one material, and how they are used.

    Attributes:
        runs: The runs that are fitted, within the time range.
        held_out: For each run, the frames that are kept for the verdict.
        at_rest: The frames are equilibria, so that the mobility plays no part.
        remarks: What the user is told of the runs as a whole.
        calibrations: What the frames alone show of the camera of each run that was given.
        reached: The range of φ in simulations that follow some of the frames. Unlike the frames'
            own range, it is neither stretched by noise nor narrowed by a blur.
        solver: The solver that computed the frames, if one was recognised.
        clamped: That solver clamps φ, which no simulation here does.
        fluctuates: φ has thermal fluctuations, and they are fitted.
        unfitted_fluctuations: φ has thermal fluctuations, which the fit takes for camera noise.
        mass_explained: A fitted rate explains the frames, so their mass need not be conserved.
        typical: For each parameter of the further terms, a value at which it matters as much as
            diffusion does.
    """

    options: FitOptions
    runs: Sequence[PreparedSeries]
    held_out: Sequence[list[int]]
    at_rest: bool
    remarks: Sequence[str]
    calibrations: Sequence[Calibration]
    reached: Interval | None = None
    solver: Solver | None = None
    clamped: bool = False
    fluctuates: bool = False
    unfitted_fluctuations: bool = False
    mass_explained: bool = False
    typical: Mapping[Parameter, float] = field(default_factory=dict)

    def warnings(self) -> list[str]:
        """Return the cautions on the corrected frames, and the remarks. Collective."""
        several = len(self.calibrations) > 1
        explained = self.mass_explained or self.clamped
        # The corrected frames still show a nonlinear emission, whose mean is not conserved.
        explained |= any(data.camera.emission for data in self.runs)
        cautions = [(data, one) for data in self.runs for one in checks.cautions(data, explained)]
        texts = [f"{data.series.name}: " * several + one.text for data, one in cautions]
        return [*texts, *self.remarks]

    @property
    def samples(self) -> int:
        return sum(len(data) * data.scan.sample_count for data in self.runs)

    @property
    def of_lines(self) -> bool:
        return all(len(data.series.axes) == 1 for data in self.runs)

    @property
    def two_valued(self) -> bool:
        return any(data.scan.two_valued for data in self.runs)

    def through(self, cameras: Sequence[Camera]) -> "InverseProblem":
        """Return the problem with the runs corrected by other cameras. Collective."""
        pairs = zip(self.runs, cameras, strict=True)
        return replace(
            self, runs=[self._prepared(data.acquisition.through(x)) for data, x in pairs]
        )

    def corrected_for(self, unknowns: Unknowns) -> "InverseProblem":
        """Return the problem with the runs corrected by the camera of `unknowns`. Collective."""
        try:
            problem = self.through(
                [unknowns.camera(x.acquisition.run, x.camera) for x in self.runs]
            )
            _ = problem.interval  # A given formula must be defined on the corrected frames.
        except InputError as error:
            raise SolverError(f"the corrected frames cannot be used. {error}") from error
        return problem

    def without_sensor(self) -> "InverseProblem":
        """Return the problem without shot noise and clipping, which φ may imitate. Collective."""

        def plain(camera: Camera) -> Camera:
            return replace(camera, grain=None, limits=None)

        runs, computed = [], not any(plain(data.camera).distorts for data in self.runs)
        for data in self.runs:
            runs.append(
                self._prepared(
                    replace(data.acquisition, camera=plain(data.camera), computed=computed)
                )
            )
        calibrations = [
            replace(one, certain=plain(one.certain), suspected=plain(one.suspected))
            for one in self.calibrations
        ]
        return replace(self, runs=runs, calibrations=calibrations)

    def with_clipping_filled(self) -> "InverseProblem":
        """Return the problem with a smooth φ in place of the clipped samples. Collective."""
        runs = [
            self._prepared(with_clipping_filled(data))
            if data.scan.clipped > checks.CLIPPED_SHARE
            else data
            for data in self.runs
        ]
        return replace(self, runs=runs)

    def cut_to(self, views: Sequence[tuple[int, Box | None]]) -> "InverseProblem":
        """Return the problem with a run for each (run, box), where None is no crop. Collective."""
        runs = [
            self._prepared(replace(self.runs[run].acquisition, box=box, cut=True))
            if box
            else self.runs[run]
            for run, box in views
        ]
        return replace(self, runs=runs, held_out=[self.held_out[run] for run, _ in views])

    def made_by(self, stencil: Stencil | None, noises: Sequence[float]) -> "InverseProblem":
        """Return the problem of a solver's output, with at most these `noises`. Collective."""
        pairs = zip(self.runs, noises, strict=True)
        runs = [self._prepared(data.acquisition.made_by(stencil, noise)) for data, noise in pairs]
        calibrations = [
            Calibration(x, x) for x in (Camera(one.certain.times) for one in self.calibrations)
        ]
        options = replace(self.options, camera=False)
        return replace(self, options=options, runs=runs, calibrations=calibrations)

    def _prepared(self, acquisition: Acquisition) -> PreparedSeries:
        return PreparedSeries(acquisition, self.options.comm, self.options.progress)

    @property
    def _suspected_cameras(self) -> list[Camera]:
        return [self.calibrations[data.acquisition.run].suspected for data in self.runs]

    @property
    def has_suspected_faults(self) -> bool:
        return [x.faults for x in self._suspected_cameras] != [x.camera.faults for x in self.runs]

    def with_suspected_faults(self) -> "InverseProblem":
        """Return the problem with those faults corrected that are only suspected. Collective."""
        return self.through(self._suspected_cameras)

    def training(self, run: int) -> list[int]:
        frames = range(self.runs[run].first, len(self.runs[run]))
        return [index for index in frames if index not in self.held_out[run]]

    def label(self, run: int) -> str:
        """Return the words that name a run in a message, if there are several."""
        return f" of {self.runs[run].series.name}" if len(self.runs) > 1 else ""

    def suffix_for(self, run: int | None) -> str:
        """Return the `label` of a run by its place among those given, and nothing for None."""
        places = (n for n, data in enumerate(self.runs) if data.acquisition.run == run)
        return next(map(self.label, places), "")

    @property
    def closed(self) -> bool:
        """Whether no run has an open edge, a mask or a large hole."""
        return all(data.grid.closed for data in self.runs)

    @property
    def distorted(self) -> bool:
        """Whether some run is corrected for a fault of its camera."""
        return any(data.camera.distorts for data in self.runs)

    @property
    def wavenumber(self) -> float:
        """The wave number of the pattern."""
        return float(np.mean([data.scales.wavenumber for data in self.runs]))

    @property
    def rows(self) -> Rows:
        """The rows that the fit has in any case."""
        return self.options.further.rows

    @property
    def candidates(self) -> tuple[CurveParameter, ...]:
        """The curves of the sources that the fit looks for."""
        return () if self.at_rest else self.options.further.candidates

    def free_curve(self, parameter: Parameter, size: float = 0.0) -> FurtherCurve:
        """Return a further parameter at zero, with a typical `size` or else one that would show."""
        rates = [data.scales.spread / np.ptp(data.times) for data in self.runs]
        size = max(size, self.typical.get(parameter, MIN_SOURCE_SHARE * min(rates)))
        kind = FurtherCurve if isinstance(parameter, CurveParameter) else FreeNumber
        optional = parameter not in self.rows.further
        return kind(np.zeros(1), self.interval, size, parameter=parameter, optional=optional)

    @property
    def cut(self) -> bool:
        """Whether some runs are only parts of their frames."""
        return any(data.acquisition.cut for data in self.runs)

    def allen_cahn_finding(self) -> str | None:
        """Return the finding that the frames follow an Allen–Cahn equation, if they do. Collective.

        There is no finding if the user's equation has a non-conserving rate other than a source,
        since that equation may itself be of Allen–Cahn type.
        """
        if self.options.further.need_a_guess and not self.rows.equation.conserves_mass:
            return None
        return self.runs[0].once(checks.not_conserved)

    @cached_property
    def laws(self) -> dict[int, Law]:
        """The curves that are given, by row. At rest, any constant serves as b."""
        mobility = as_law(1, "mobility") if self.at_rest else self.options.mobility
        laws = {MOBILITY: mobility, CURVATURE: self.options.curvature}
        laws |= {self.rows.index(one): law for one, law in self.options.further.given.items()}
        return {row: law for row, law in laws.items() if law}

    @property
    def fixed_laws(self) -> dict[int, Law]:
        """The `laws` that hold no constant to fit."""
        return {row: law for row, law in self.laws.items() if not law.constants}

    def start(self, parameter: Parameter, s: Array) -> Array:
        """Return where the search for a further parameter starts, by the user's guesses if any."""
        further, guesses = self.options.further, self.options.guesses
        law = further.laws.get(parameter)
        if law and {*law.constants} <= {*guesses}:
            return law.evaluate(s, guesses)
        return np.full_like(s, further.starts.get(parameter, 0.0))

    @cached_property
    def interval(self) -> Interval:
        """The range of φ without its noise, as far as the given functions are defined on it."""
        options, ranges = self.options, np.concatenate([data.ranges for data in self.runs])
        low, high = ranges.min(), ranges.max()
        noise = 3 * max(data.noise.deviation for data in self.runs)
        cut = np.any([np.isfinite(x.camera.limits or (np.inf,) * 2) for x in self.runs], axis=0)
        below, above = CLIPPED_MARGIN * (high - low) * cut
        ends = low - below, high + above
        if reached := self.reached:
            room = SIMULATED_MARGIN * (reached[1] - reached[0])
            ends = min(reached[0] - room, ends[0] + noise), max(reached[1] + room, ends[1] - noise)
        s = np.linspace(*ends, 1001)
        margin = 5  # The curves end this many points before a law does: a logarithm is steep there.
        slack = noise + LAW_SLACK * np.ptp(s)
        valid = np.ones(len(s), bool)
        further = options.further.given.items()
        for name, law in (
            ("mobility", options.mobility),
            ("potential", options.potential),
            *((one.name, law) for one, law in further if isinstance(one, CurveParameter)),
            ("potential", options.curvature),
        ):
            if law is None:
                continue
            valid &= _defined(law, s, options.guesses, positive=name == "mobility")
            inside = s[valid]
            unbroken = len(inside) > 4 * margin and np.ptp(np.flatnonzero(valid)) < len(inside)
            if not unbroken or inside[0] > low + slack or inside[-1] < high - slack:
                raise InputError(
                    f"The given {name} is undefined{' or negative' * (name == 'mobility')} on part "
                    f"of the data's range, {low:.4g} to {high:.4g}. Check the formula, and that "
                    "the data are in its units of φ."
                )
        inside = s[ndimage.minimum_filter1d(valid, 2 * margin + 1, mode="nearest")]
        return float(inside[0]), float(inside[-1])


def _defined(law: Law, s: Array, guesses: dict[str, float], positive: bool) -> Mask:
    values = law.evaluate(s, {name: guesses.get(name, 1.0) for name in law.constants})
    finite = np.isfinite(values)
    if law.constants:  # A formula that is undefined in many places may only lack its constants.
        return finite | (finite.mean() < 0.8)
    return finite & ((values >= 0) | (not positive))
