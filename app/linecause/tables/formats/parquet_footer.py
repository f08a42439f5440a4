"""Takes from a Parquet footer the annotations for which Polars would refuse the whole file."""

import base64
import io
import re
from dataclasses import dataclass

from linecause.tables.formats.decoding import Source, open_binary

# The footer is in Thrift's compact protocol, and these numbers are those of parquet.thrift.
_BYTE, _DOUBLE, _BINARY, _STRUCT = 3, 7, 8, 12
_NAME, _CONVERTED_TYPE, _LOGICAL_TYPE = 4, 6, 10
_INTERVAL = bytes([2 * 21])
_VARIANT = 16
"""From here on the logical types are documents and shapes, which are no readings."""

_ARROW_SCHEMA = re.compile(rb"(?<=ARROW:schema\x18)([\x80-\xff]*[\x00-\x7f])([A-Za-z0-9+/]+=*)")
_OFFSET = re.compile(rb"\x06\0\0\0[-+]\d\d:\d\d\0")


@dataclass(frozen=True)
class Plain:
    source: Source
    intervals: frozenset[str] = frozenset()
    """Columns that now hold months, days and milliseconds as twelve bytes."""
    opaque: frozenset[str] = frozenset()


def made_plain(source: Source) -> Plain:
    """A footer that cannot be followed is left for Polars to judge."""
    with open_binary(source) as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - 8, 0))
        start = size - 8 - int.from_bytes(file.read(4), "little")
        if start < 4:
            return Plain(source)
        file.seek(start)
        footer = file.read(size - 8 - start)
        try:
            plain, intervals, opaque = _plain_schema(footer)
            plain = _ARROW_SCHEMA.sub(_in_utc, plain)
        except (IndexError, KeyError, ValueError, RecursionError):
            return Plain(source)
        if plain != footer:
            file.seek(0)
            source = b"".join([file.read(start), plain, len(plain).to_bytes(4, "little"), b"PAR1"])
    return Plain(source, frozenset(intervals), frozenset(opaque))


def _in_utc(found: re.Match[bytes]) -> bytes:
    """Moments are stored in UTC; a zone such as +05:30 only says how to show them."""
    schema, count = _OFFSET.subn(b"\x03\0\0\0UTC\0\0\0\0", base64.b64decode(found[2]))
    return found[1] + base64.b64encode(schema) if count else found[0]


def _plain_schema(footer: bytes) -> tuple[bytes, set[str], set[str]]:
    """The footer starts with a version and the list of columns."""
    if footer[0] != 0x15 or footer[place := _varint(footer, 1)[1]] != 0x19:
        raise ValueError
    count, place = _list_start(footer, place + 1)
    parts, intervals, opaque = [footer[:place]], set(), set()
    for _ in range(count):
        fields, end = _struct(footer, place)
        name = fields[_NAME][1][_varint(fields[_NAME][1], 0)[1] :].decode()
        if fields.get(_CONVERTED_TYPE, (0, b""))[1] == _INTERVAL:
            intervals.add(name)
        elif _LOGICAL_TYPE in fields and min(_struct(fields[_LOGICAL_TYPE][1], 0)[0]) >= _VARIANT:
            opaque.add(name)
        else:
            fields = {}
        kept = [
            bytes([kind, 2 * key]) + value
            for key, (kind, value) in fields.items()
            if key not in (_CONVERTED_TYPE, _LOGICAL_TYPE)
        ]
        parts.append(b"".join(kept) + b"\0" if kept else footer[place:end])
        place = end
    return b"".join([*parts, footer[place:]]), intervals, opaque


def _varint(data: bytes, place: int) -> tuple[int, int]:
    value = 0
    for step in range(10):
        value |= (data[place + step] & 0x7F) << 7 * step
        if data[place + step] < 0x80:
            return value, place + step + 1
    raise ValueError


def _list_start(data: bytes, place: int) -> tuple[int, int]:
    return _varint(data, place + 1) if data[place] >> 4 == 15 else (data[place] >> 4, place + 1)


def _struct(data: bytes, place: int) -> tuple[dict[int, tuple[int, bytes]], int]:
    """Each field's type and bytes by its number, and where the struct ends."""
    fields, key = {}, 0
    while header := data[place]:
        kind, place = header & 15, place + 1
        if header >> 4:
            key += header >> 4
        else:
            doubled, place = _varint(data, place)
            key = doubled // 2
        if kind == _STRUCT:
            end = _struct(data, place)[1]
        elif kind == _BINARY:
            end = sum(_varint(data, place))
        elif kind >= _DOUBLE:
            raise ValueError  # The description of a column has no such field.
        else:
            end = _varint(data, place)[1] if kind > _BYTE else place + (kind == _BYTE)
        fields[key], place = (kind, data[place:end]), end
    return fields, place + 1
