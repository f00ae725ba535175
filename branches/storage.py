"""The saved diagram: a zip file with `diagram.json` and `numbers.bin`. See docs/files.md.

The JSON mirrors the dataclasses field by field, and their annotations check it on loading.
An array stands in it as its type, its shape and its place in `numbers.bin`.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import os
import types
import typing
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from branches.contents import Contents
from branches.errors import InputError
from branches.files import replacing

FORMAT = 6
_LARGEST = {"diagram.json": 200 * 10**6, "numbers.bin": 4 * 10**9}
_NUMBER_TYPES = ("<f8", "<f4", "<c16", "|b1")


def _encoded(value: Any, numbers: bytearray) -> Any:
    if isinstance(value, np.ndarray):
        value = value.astype(value.dtype.newbyteorder("<"))
        place = len(numbers)
        numbers += value.tobytes()
        return {"type": value.dtype.str, "shape": value.shape, "offset": place}
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: _encoded(item, numbers) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encoded(item, numbers) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def save(graph: Contents, path: str | os.PathLike[str]) -> None:
    numbers = bytearray()
    manifest = json.dumps({"format": FORMAT, "diagram": _encoded(graph, numbers)})
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("diagram.json", manifest, zipfile.ZIP_DEFLATED)
        archive.writestr("numbers.bin", numbers)


def _require(holds: object) -> None:
    if not holds:
        raise ValueError


_hints = functools.cache(typing.get_type_hints)


def _decoded(value: Any, hint: Any, numbers: bytes) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _decoded(value, arguments[0], numbers)
    if origin is Mapping:
        return {name: _decoded(item, arguments[1], numbers) for name, item in value.items()}
    if origin is tuple:
        _require(isinstance(value, list) and (arguments[-1] is ... or len(value) == len(arguments)))
        return tuple(_decoded(item, arguments[0], numbers) for item in value)
    if origin is not None:  # an array
        _require(value["type"] in _NUMBER_TYPES and min(value["shape"]) >= 0)
        count = math.prod(value["shape"])
        return np.frombuffer(numbers, value["type"], count, value["offset"]).reshape(value["shape"])
    if dataclasses.is_dataclass(hint):
        return hint(**_fields(value, hint, numbers))  # type: ignore[operator]
    _require(hint is Any or isinstance(value, (int, float) if hint is float else hint))
    return value


def _fields(value: Any, kind: Any, numbers: bytes) -> dict[str, Any]:
    return {name: _decoded(value[name], hint, numbers) for name, hint in _hints(kind).items()}


def _check(fields: dict[str, Any]) -> None:
    """That the parts fit together, so that tables and figures can rely on them."""
    ranges, ids = fields["ranges"], {point.id for point in fields["nodes"]}
    _require(len(ranges) in (1, 2) and all(-np.inf < a < b < np.inf for a, b in ranges.values()))
    shown = {tuple(point.state) for point in fields["nodes"]}
    along = {tuple(branch.states) for branch in fields["branches"]}
    members = {name for array in fields["arrays"].values() for name in array}
    _require(fields["states"] and len(shown) < 2 and len(along) < 2)
    _require(all({*fields["states"], *members} <= {*names} for names in shown))
    for names in along:  # a branch may keep only some members of an array
        [every], kept = shown, {*names}
        _require(names == tuple(x for x in every if x in kept or x not in members))
        _require(all(len(kept.intersection(array)) > 1 for array in fields["arrays"].values()))
    for point in fields["nodes"]:
        _require(point.parameters.keys() == ranges.keys() and point.spectrum.ndim == 1)
        _require((point.sensitivity or {}).keys() == (point.elasticity or {}).keys())
        for saddle in point.saddles:
            _require(saddle.state.keys() == point.state.keys() and saddle.spectrum.ndim == 1)
            _require(saddle.branch in [None, *(branch.id for branch in fields["branches"])])
        if cycle := point.cycle:
            _require(
                cycle.states.keys()
                == cycle.minima.keys()
                == cycle.maxima.keys()
                == point.state.keys()
            )
            _require(all(values.shape == cycle.times.shape for values in cycle.states.values()))
    for branch in fields["branches"]:
        _require({branch.start, branch.end} <= ids and branch.parameters.keys() == ranges.keys())
        groups = (branch.parameters, branch.states, branch.minima, branch.maxima)
        columns = [column for group in groups for column in group.values()]
        columns += [column for column in (branch.period, branch.trusted) if column is not None]
        _require(branch.spectrum.ndim == 2 and len(branch))
        _require(not branch.turns or branch.turns.winding.keys() <= branch.profiles.keys())
        _require(all(column.shape == (len(branch),) for column in columns))
        cyclic = branch.states.keys() if branch.times is not None else set()
        _require(branch.minima.keys() == branch.maxima.keys() == branch.profiles.keys() == cyclic)
        for profile in branch.profiles.values():
            _require(profile.shape == branch.times.shape == (len(branch), profile.shape[1]))
            _require(branch.period is not None and branch.trusted is not None)
    for region in fields["regions"]:
        _require(all(ring.shape == (len(ring), 2) and len(ring) > 3 for ring in region.rings))
        _require(len(region.inside) == len(ranges) == (2 if region.rings else 1))
        _require(region.rings or -np.inf < region.range[0] < region.range[1] < np.inf)


def _migrated(diagram: dict[str, Any], version: int) -> dict[str, Any]:
    """The JSON of an earlier format, as the present one has it."""
    if version < 2:
        for part in (*diagram["nodes"], *diagram["branches"]):
            part["physical"] = True
        diagram["irregular"], diagram["options"]["totals"] = [], "echelon"
    if version < 3:
        for point in diagram["nodes"]:
            point |= dict.fromkeys(("sensitivity", "elasticity", "enclosure", "proof"))
        for region in diagram["regions"]:
            region |= {"range": None, "permanent": None, "reason": None, "communities": []}
    if version < 4:
        for part in (*diagram["nodes"], *diagram["branches"]):
            part["turns"] = None
    if version < 5:
        for point in diagram["nodes"]:
            point["saddles"] = []
        for branch in diagram["branches"]:
            if branch["kind"] == "HOM":  # it was followed as cycles of one long period
                branch["subtype"] = "approximate"
    if version < 6:
        diagram["arrays"] = {}
    return diagram


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the saved `Contents`."""
    try:
        file = open(path, "rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            _require(
                all(archive.getinfo(name).file_size <= most for name, most in _LARGEST.items())
            )
            manifest = json.loads(archive.read("diagram.json"))
            if (version := manifest["format"]) <= FORMAT:
                fields = _fields(
                    _migrated(manifest["diagram"], version), Contents, archive.read("numbers.bin")
                )
                _check(fields)
                return fields
    except (
        ArithmeticError,
        AttributeError,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise InputError(f"{path} is not a saved diagram, or it is damaged.") from None
    raise InputError(f"{path} has format {version}, from a later release. Upgrade contin.")
