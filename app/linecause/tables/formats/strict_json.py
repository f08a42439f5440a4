"""Strict JSON, with a bound on its depth that is checked before any parser recurses."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from linecause.tables.basis.errors import TableError, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import DEFAULT_LIMITS, Limits
from linecause.tables.formats.decoding import CHUNK

_OTHER_BYTES = bytes(set(range(256)) - set(b'"[]{}'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1


def check_nesting(data: bytes | Iterable[bytes], limits: Limits = DEFAULT_LIMITS) -> None:
    """Refuses UTF-8 JSON, whole or in chunks, that is nested too deeply."""
    chunks = data
    if isinstance(chunks, bytes):
        whole = chunks
        chunks = (whole[start : start + CHUNK] for start in range(0, len(whole), CHUNK))
    depth, in_text, escape = 0, False, b""
    for chunk in chunks:
        chunk = (escape + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" if chunk.endswith(b"\\") else b""
        marks = np.frombuffer(chunk.translate(None, _OTHER_BYTES), np.uint8)
        if len(marks):
            inside = np.logical_xor.accumulate(marks == ord('"')) ^ in_text
            depths = depth + np.cumsum(_STEP[marks] * ~inside, dtype=np.int32)
            depth, in_text = int(depths[-1]), bool(inside[-1])
            if depths.max() > limits.max_nesting:
                raise TableError(
                    "too_deep",
                    f"The JSON is nested more than {limits.max_nesting} levels deep "
                    "(LINECAUSE_MAX_NESTING).",
                )


def distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """For `object_pairs_hook`: by default the last of two equal keys wins in silence."""
    values = dict(pairs)
    if len(values) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise TableError("invalid_json", f"An object has the key {quoted(key)} twice.")
            seen.add(key)
    return values


def parse_object(text: str, what: str, code: str) -> dict[str, Any]:
    """A small JSON object that a user typed."""
    check_nesting(text.encode(errors="replace"))
    try:
        values = json.loads(text, object_pairs_hook=distinct_keys)
    except ValueError as error:
        raise TableError(code, f"The {what} is not valid JSON: {error}.") from None
    if not isinstance(values, dict):
        raise TableError(code, f"The {what} must be a JSON object.")
    return values


def parse_layout(text: str) -> Layout:
    return Layout.from_dict(parse_object(text.strip() or "{}", "layout", "invalid_layout"))
