"""A run from its first frame to its last."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import SolverError
from ..grid import Array
from ..model import Model
from ..parallel import Comm, together
from ..progress import Progress
from ..series import Series
from .checkpoint import Checkpoint
from .folder import CheckpointFolder
from .identity import Identity
from .record import Record, RunStopped
from .solvers.factory import require_memory
from .solvers.newton import Newton
from .solvers.nodes import Layout
from .solvers.noisy.noisy_stepping import NoisyStepper
from .solvers.noisy.wiener import WienerProcess
from .solvers.scheme import Scheme
from .solvers.start import initial_field
from .solvers.stepping import State, Step, Stepper

_COARSE_STEP_ERROR = 0.01  # Relative to the spread of φ. A fixed step that errs more gets a note.
# Errors are measured against the spread of φ, but no less than these multiples of the initial
# spread, the mean and 1, so that a field which becomes uniform does not ask for ever shorter steps.
_LEAST_SPREAD = (0.01, 1e-8, 1e-100)
_MANY_ITERATIONS = 100
"""For one Newton update. On a plane, that costs about as much as an LU factorisation."""


@dataclass
class Run:
    """What is to be simulated, and the loop over its frames. Only rank 0 has `initial` values."""

    model: Model
    layout: Layout
    initial: Array
    times: Array
    step: float | None
    tolerance: float | None
    seed: int
    comm: Comm
    inputs: frozenset[Path] = frozenset()  # The files that were read for the run.

    def record(self, folder: str | PathLike[str] | None, seconds: float | None) -> Record:
        """Return the place for the frames: `folder`, or memory."""
        if folder is None:
            needed = 8 * len(self.times) * self.layout.node_count
            cure = "Save fewer, or stream them to a checkpoint folder."
            require_memory(2 * needed, f"{len(self.times):,} frames", cure, self.comm)
            return Record(self.comm)
        identity = Identity(
            self.model, self.layout.geometry, self.initial, self.step, self.tolerance, self.seed
        )
        if not isinstance(folder, CheckpointFolder):  # The command passes one that it has locked.
            folder = CheckpointFolder(folder)
        return Checkpoint(folder, identity, self.times, self.layout.node_count, seconds, self.comm)

    def carry_out(
        self,
        solvers: Sequence[AbstractContextManager[Newton]],
        record: Record,
        monitor: Callable[[Step], None] | None,
        progress: Progress,
    ) -> Series:
        """Run to the end. A solver whose iterations get out of hand gives way to the next."""
        times = self.times

        def report(step: Step) -> None:
            if monitor:
                with together(self.comm):
                    monitor(step)
            progress("Simulating", step.time - times[0], times[-1] - times[0])

        saved, stalled_at = record.resume(), None
        for solver in solvers:
            with solver as newton:
                scheme = newton.scheme
                stepper, state = self._start(newton, record, saved)
                if solver is solvers[0]:
                    field = state.field
                    report(Step(state.time, 0, field.energy, field.mean * scheme.volume))
                for state, step in self._march(stepper, state, scheme, record):  # noqa: B020
                    report(step)
                    stalls = step.linear_iterations > _MANY_ITERATIONS * step.newton_iterations
                    if stalls and solver is not solvers[-1] and newton.equations.has_matrix:
                        saved = state.pack(scheme.space)
                        break
                    if stalls and stalled_at is None:
                        stalled_at = step.time
            if state.time == times[-1]:
                break
        notes = []
        if state.worst_error > _COARSE_STEP_ERROR and not self.tolerance:
            notes.append(
                f"The error of a single step reached about {state.worst_error:.0%} of the spread "
                "of φ. Use a shorter step, or leave it out for adaptive steps."
            )
        if stalled_at is not None:
            notes.append(self._stall_note(stalled_at))
        return self._series(record, notes)

    def _stall_note(self, time: float) -> str:
        causes = [f"a stiff {term.name}" for term in self.model.equation.further.terms]
        causes.append("a mobility that nearly vanishes")
        return (
            f"From t = {time:.6g}, linear solves took over {_MANY_ITERATIONS} iterations, which "
            f"slowed the run. The preconditioner copes badly with {' or '.join(causes)}. "
            'Take shorter steps, or the solver "lu" on DOLFINx.'
        )

    def _start(
        self, newton: Newton, record: Record, saved: dict[str, Array] | None
    ) -> tuple[Stepper, State]:
        scheme, times = newton.scheme, self.times
        field, shortest_scale = initial_field(newton.equations)
        kind: Callable[..., Stepper] = Stepper
        if self.model.thermal_energy:
            places, weights = scheme.space.quadrature()
            numbers = self.layout.point_numbers(scheme.space)
            noise = WienerProcess(self.seed, float(times[0]), numbers, weights, len(places))
            kind = partial(NoisyStepper, noise=noise, times=times)
        stepper = kind(
            newton,
            longest=self.step or np.inf,
            tolerance=self.tolerance,
            duration=times[-1] - times[0],
            shortest_scale=shortest_scale,
            least_spread=max(np.multiply(_LEAST_SPREAD, [field.spread, abs(field.mean), 1])),
        )
        if saved is not None:
            return stepper, State.unpack(saved, scheme)
        state = stepper.begin(float(times[0]), field, float(times[1]))
        record.append(np.nan_to_num(self.initial, posinf=0, neginf=0))
        return stepper, state

    def _march(
        self, stepper: Stepper, state: State, scheme: Scheme, record: Record
    ) -> Iterator[tuple[State, Step]]:
        """Yield each step, once what it adds to the record is written."""
        try:
            for until in self.times[len(record) :].tolist():
                for state, solution in stepper.advance(state, until):  # noqa: B020
                    if state.time == until:
                        record.append(scheme.space.to_nodes(state.field.phi))
                    if record.wants_state() or state.time == self.times[-1]:
                        record.save_state(state.pack(scheme.space))
                    totals = state.field.energy, state.field.mean * scheme.volume
                    counts = solution.newton_iterations, solution.linear_iterations
                    yield state, Step(state.time, state.sizes[-1], *totals, *counts)
        except SolverError as error:
            stopped = RunStopped(str(error))
            stopped.series = self._series(record, [str(error)])
            raise stopped from None

    def _series(self, record: Record, notes: list[str]) -> Series:
        series = self.layout.series(record.frames(), self.times[: len(record)], notes)
        series.inputs = self.inputs
        return series
