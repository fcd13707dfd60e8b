"""Identify the Cahn–Hilliard model ∂ₜφ = div(b(φ) ∇μ), μ = −γ Δφ + F′(φ) from a series of φ.

Names are imported on first use, so that importing the package needs neither DOLFINx nor MPI.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "ChInverseError": "errors",
    "Domain": "domain",
    "FailedFitWarning": "errors",
    "Fit": "fit",
    "InputError": "errors",
    "Kinetics": "results",
    "Model": "model",
    "Noise": "forward.initial",
    "Series": "series",
    "SolverError": "errors",
    "coarse_grain": "io.coarse.spins",
    "identify": "inverse.identify",
    "inspect": "inverse.inspection",
    "kinetics": "inverse.kinetics.measurement",
    "load": "io.load",
    "load_fit": "fit",
    "load_runs": "io.load",
    "progress_bars": "cli.console",
    "run_once": "parallel",
    "run_script": "cli.ending",
    "say": "cli.console",
    "segment": "inverse.interfaces.phase_field",
    "simulate": "forward.simulate",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ch-inverse")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
