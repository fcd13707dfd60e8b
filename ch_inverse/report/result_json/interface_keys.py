"""The key `sharp_interface`, and the `droplets` of the kinetics."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ...grid import Array
from ...results import Droplets, DropletTable, OutlinedFrame, SharpInterface
from ...results.droplets import FATES
from ...results.sharp_interfaces import MECHANISMS
from .entries import beside, finite, optional, packing, read_quantity, unpack

_COLUMNS = [column.name for column in fields(DropletTable)]
_QUANTITIES = (*MECHANISMS, "diffusion_dark", "diffusion_bright", "mobility", "viscosity")
_NUMBERS = ("explained", "uniform_speed", "interface_energy")


def sharp_interface_entry(law: SharpInterface) -> dict[str, Any]:
    return packing(asdict(law), "observed", "predicted") | {
        "outlined": _outlined_entry(law.outlined)
    }


def read_sharp_interface(entry: dict[str, Any]) -> SharpInterface:
    if entry["mechanism"] not in (None, *MECHANISMS):
        raise ValueError("the mechanism is not one that this version knows")
    found: dict[str, Any] = {name: optional(read_quantity, entry[name]) for name in _QUANTITIES}
    found |= {name: optional(float, entry[name]) for name in _NUMBERS}
    (dark, bright), observed = (
        finite(entry["phases"], "phases", 1).tolist(),
        unpack(entry["observed"]),
    )
    return SharpInterface(
        mechanism=entry["mechanism"],
        summary=str(entry["summary"]),
        phases=(dark, bright),
        pixel=float(entry["pixel"]),
        outlined=_read_outlined(entry["outlined"]),
        observed=observed,
        predicted=beside(observed, unpack(entry["predicted"]), "predicted"),
        **found,
    )


def droplets_entry(droplets: Droplets) -> dict[str, Any]:
    table = packing(asdict(droplets.table), *_COLUMNS)
    return asdict(droplets) | {"table": table, "outlined": _outlined_entry(droplets.outlined)}


def read_droplets(times: Array, entry: dict[str, Any]) -> Droplets:
    lags = np.array(entry["lags"], float, ndmin=1)
    if entry["phase"] not in ("bright", "dark"):
        raise ValueError("the droplets' phase is neither bright nor dark")
    return Droplets(
        phase=entry["phase"],
        count=beside(times, entry["count"], "count"),
        mean_radius=beside(times, entry["mean_radius"], "mean_radius"),
        fraction=beside(times, entry["fraction"], "fraction"),
        ripening_rate=optional(read_quantity, entry["ripening_rate"]),
        dissolved=int(entry["dissolved"]),
        merged=int(entry["merged"]),
        lags=lags,
        wander=beside(lags, entry["wander"], "wander"),
        table=_read_table(entry["table"], len(times)),
        outlined=_read_outlined(entry["outlined"]),
    )


def _read_table(entry: dict[str, Any], frames: int) -> DropletTable:
    frame, droplet, centre, radius, inside, fate = (unpack(entry[name]) for name in _COLUMNS)
    shapes = {x.shape for x in (frame, droplet, radius, inside, fate)} | {centre.shape[:-1]}
    known = np.isin(frame, range(frames)).all() and np.isin(fate, range(len(FATES))).all()
    if len(shapes) > 1 or centre.shape[1:] not in ((2,), (3,)) or not known:
        raise ValueError("the columns of the droplets' table do not match")
    return DropletTable(
        frame.astype(int), droplet.astype(int), centre, radius, inside > 0, fate.astype(int)
    )


def _outlined_entry(frame: OutlinedFrame) -> dict[str, Any]:
    return packing(asdict(frame), "picture", "lines")


def _read_outlined(entry: dict[str, Any]) -> OutlinedFrame:
    width, height = finite(entry["length"], "a picture's length", 1).tolist()
    picture, lines = unpack(entry["picture"]), unpack(entry["lines"]).reshape(-1, 2)
    finite(picture, "a picture", 2)
    return OutlinedFrame(float(entry["time"]), (width, height), picture, lines)
