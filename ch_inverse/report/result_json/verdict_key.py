"""The key `verdict`, with its forecasts."""

from dataclasses import asdict
from typing import Any

from ...results import Forecast, Verdict
from .entries import optional, or_nan, packing, unpack


def verdict_entry(verdict: Verdict) -> dict[str, Any]:
    return {
        **asdict(verdict),
        "forecasts": [packing(asdict(one), "data", "simulated") for one in verdict.forecasts],
    }


def read_verdict(entry: dict[str, Any]) -> Verdict:
    return Verdict(
        grade=str(entry["grade"]),
        summary=str(entry["summary"]),
        noise=or_nan(entry["noise"]),
        misfit=optional(float, entry["misfit"]),
        change=optional(float, entry["change"]),
        held_out=bool(entry["held_out"]),
        forecasts=tuple(map(_forecast, entry["forecasts"])),
        advice=str(entry.get("advice", "")),
    )


def _forecast(entry: dict[str, Any]) -> Forecast:
    data = unpack(entry["data"])
    simulated = unpack(entry["simulated"]).reshape(data.shape)
    length = tuple(map(float, entry["length"]))
    return Forecast(float(entry["start_time"]), float(entry["time"]), length, data, simulated)
