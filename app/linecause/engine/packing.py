"""Plans and shard results as bytes: JSON around raw arrays, so that nothing is ever unpickled."""

import base64
import json
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from linecause.engine.episodes.detection import ColumnShift, DetectedEpisode, TimeStructure
from linecause.engine.episodes.signals import Signal
from linecause.engine.glm.regression import Coefficients
from linecause.engine.inference.cross_validation import HeldOut
from linecause.engine.inference.global_test import GlobalTest
from linecause.engine.inference.plan import Choices, Plan
from linecause.engine.inference.specification import Specification
from linecause.engine.inference.term_resampling import Alternatives
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.shortcuts import Block
from linecause.engine.noise.dependence import Noise
from linecause.engine.schema.findings import Factor
from linecause.engine.terms.kind import Term

_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        Plan,
        Specification,
        TimeStructure,
        DetectedEpisode,
        ColumnShift,
        Signal,
        Noise,
        Term,
        Factor,
        Alternatives,
        HeldOut,
        GlobalTest,
        Tuned,
        Coefficients,
        Choices,
        Block,
    )
}


def pack(record: Plan | Choices | HeldOut) -> bytes:
    return zlib.compress(json.dumps(record, default=_encode).encode(), 1)


def unpack(data: bytes) -> Any:
    return json.loads(zlib.decompress(data), object_hook=_decode)


def _encode(value: Any) -> dict[str, Any]:
    if is_dataclass(value):
        values = {item.name: getattr(value, item.name) for item in fields(value)}
        return {"record": type(value).__name__, **values}
    data = base64.b64encode(value.tobytes()).decode()
    return {"dtype": value.dtype.str, "shape": value.shape, "data": data}


def _decode(values: dict[str, Any]) -> Any:
    if "record" not in values:
        data = bytearray(base64.b64decode(values["data"]))
        return np.frombuffer(data, values["dtype"]).reshape(values["shape"])
    record = _RECORDS[values.pop("record")]
    return record(**{key: tuple(v) if isinstance(v, list) else v for key, v in values.items()})
