"""Plans and shard results as bytes: JSON around raw arrays, so that nothing is ever unpickled."""

import base64
import json
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from linecause.engine.adjustments import Adjustments
from linecause.engine.findings import Factor
from linecause.engine.fitting.regression import Coefficients
from linecause.engine.fitting.search import Tuned
from linecause.engine.planning import Plan
from linecause.engine.safeguards.cause_test import Evidence
from linecause.engine.safeguards.changes import Changes, Move, Stretch
from linecause.engine.safeguards.dependence import Noise
from linecause.engine.safeguards.signals import Signal
from linecause.engine.shards import Choices
from linecause.engine.shortcuts import Block
from linecause.engine.terms.contests import Contest
from linecause.engine.terms.kind import Term
from linecause.engine.validation import HeldOut

_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        Plan,
        Adjustments,
        Changes,
        Stretch,
        Move,
        Signal,
        Noise,
        Term,
        Factor,
        Contest,
        HeldOut,
        Evidence,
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
