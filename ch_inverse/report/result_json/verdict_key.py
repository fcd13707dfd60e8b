"""The key `verdict`, with its forecasts and replays."""

from dataclasses import asdict
from typing import Any

from ...results import Forecast, Replay, Verdict
from .entries import beside, finite, optional, or_nan, packing, paletted, rising, unpack


def verdict_entry(verdict: Verdict) -> dict[str, Any]:
    return {
        **vars(verdict),
        "forecasts": [packing(asdict(one), "data", "simulated") for one in verdict.forecasts],
        "replays": [
            vars(one) | {"data": paletted(one.data), "difference": paletted(one.difference)}
            for one in verdict.replays
        ],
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
        replays=tuple(map(_replay, entry.get("replays", ()))),
        causes=_causes(entry.get("causes", [])),
        lack_of_fit=float(entry.get("lack_of_fit") or 0),
    )


def _causes(entry: Any) -> tuple[str, ...]:
    if not isinstance(entry, list) or not all(isinstance(word, str) for word in entry):
        raise ValueError("the causes are not a list of words")
    return tuple(entry)


def _forecast(entry: dict[str, Any]) -> Forecast:
    data = unpack(entry["data"])
    simulated = unpack(entry["simulated"]).reshape(data.shape)
    length = tuple(map(float, entry["length"]))
    return Forecast(float(entry["start_time"]), float(entry["time"]), length, data, simulated)


def _replay(entry: dict[str, Any]) -> Replay:
    times, data = rising(entry["times"], "a replay's time"), unpack(entry["data"])
    length = tuple(finite(entry["length"], "a replay's length", 1).tolist())
    if data.ndim != len(length) + 1 or len(data) != len(times):
        raise ValueError("a replay's frames do not match its times and its length")
    starts = beside(times, entry["start_times"], "start_times")
    difference = unpack(entry["difference"]).reshape(data.shape)
    return Replay(int(entry["run"]), times, starts, length, data, difference)
