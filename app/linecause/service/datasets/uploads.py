"""Receiving a request's files on disk, a megabyte at a time."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from linecause.service.basis.config import Config
from linecause.service.basis.problems import Problem

BODY_LIMIT = "linecause.body_limit"
"""The key in a request's scope that lifts the limit on ordinary bodies."""

_FILE_PARTS = ("file", "quality_file")
_WRITE_BYTES = 2**20
_MAX_FIELD_BYTES = 2**20
_MAX_PARTS = 2_000
_FRAMING_BYTES = 2**16


@dataclass
class Upload:
    """A multipart form, or a JSON body under the name `file`."""

    is_json: bool = False
    files: dict[str, Path] = field(default_factory=dict)
    filenames: dict[str, str] = field(default_factory=dict)
    """As the client gave them; never used as paths."""
    fields: list[tuple[str, str]] = field(default_factory=list)

    def contents(self) -> list[object]:
        """What makes a retry the same request, whatever the order of its parts."""
        return [sorted(self.fields), *(self.files.get(name) for name in _FILE_PARTS)]


@asynccontextmanager
async def receive(request: Request, config: Config) -> AsyncIterator[Upload]:
    """The request's body. Its files are deleted on leaving."""
    media_type, options = parse_options_header(request.headers.get("content-type"))
    upload = Upload(is_json=media_type.lower() == b"application/json")
    if not upload.is_json and media_type.lower() != b"multipart/form-data":
        raise Problem(
            415,
            "unsupported_media_type",
            "Send multipart/form-data with a part named 'file', or application/json.",
        )
    request.scope[BODY_LIMIT]["bytes"] = config.max_bytes + (
        0 if upload.is_json else _FRAMING_BYTES
    )
    folder = Path(tempfile.mkdtemp(prefix="linecause-upload-"))
    try:
        if upload.is_json:
            upload.files["file"] = folder / "file"
            with upload.files["file"].open("wb") as file:
                await _copy(request, file.write)
        else:
            await _read_form(request, _Form(upload, folder, config), options.get(b"boundary", b""))
        yield upload
    finally:
        await run_in_threadpool(shutil.rmtree, folder, ignore_errors=True)


async def _copy(request: Request, write: Callable[[bytes], object]) -> None:
    pending = bytearray()
    async for piece in request.stream():
        pending += piece
        if len(pending) >= _WRITE_BYTES or not piece:
            await run_in_threadpool(write, bytes(pending))
            pending.clear()


async def _read_form(request: Request, form: "_Form", boundary: bytes) -> None:
    if not boundary:
        raise _malformed("its Content-Type names no boundary")
    try:
        await _copy(request, form.parser(boundary).write)
    except FormParserError as error:
        raise _malformed(str(error)) from None
    finally:
        form.part.close()
    if not form.ended:
        raise _malformed("it ends before its closing boundary")


class _Form:
    """Sends each part where it belongs: files to disk, and small fields to memory."""

    def __init__(self, upload: Upload, folder: Path, config: Config) -> None:
        self.part: BinaryIO = BytesIO()
        self.ended = False
        self._upload = upload
        self._folder = folder
        self._config = config
        self._headers = bytearray()
        self._name = ""
        self._parts = self._field_bytes = 0

    def parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_part_begin": self._headers.clear,
                "on_header_field": self._header,
                "on_header_value": self._header,
                "on_header_end": lambda: self._headers.extend(b"\n"),
                "on_headers_finished": self._begin,
                "on_part_data": self._data,
                "on_part_end": self._end,
                "on_end": lambda: setattr(self, "ended", True),
            },
        )

    def _header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > _FRAMING_BYTES:
            raise _malformed("a part's headers are too long")

    def _begin(self) -> None:
        self._parts += 1
        if self._parts > _MAX_PARTS:
            raise _malformed(f"it has over {_MAX_PARTS:,} parts")
        wanted = b"content-disposition"
        lines = (line for line in self._headers.splitlines() if line.lower().startswith(wanted))
        _, options = parse_options_header(bytes(next(lines, b"")[len(wanted) :]))
        self._name = options.get(b"name", b"").decode(errors="replace")
        if self._name in self._upload.files:
            raise _malformed(f"it has two parts named '{self._name}'")
        if self._name not in _FILE_PARTS:
            self.part = BytesIO()
            return
        self._upload.files[self._name] = self._folder / self._name
        self._upload.filenames[self._name] = options.get(b"filename", b"").decode(errors="replace")
        self.part = self._upload.files[self._name].open("wb")

    def _data(self, data: bytes, start: int, end: int) -> None:
        self.part.write(data[start:end])
        if self._name in _FILE_PARTS:
            self._config.limits.check_bytes(self.part.tell())
            return
        self._field_bytes += end - start
        if self._field_bytes > _MAX_FIELD_BYTES:
            raise Problem(
                413,
                "too_large",
                f"The part {self._name!r:.80} takes the form's text over {_MAX_FIELD_BYTES:,} "
                "bytes. Data belongs in the part named 'file'.",
            )

    def _end(self) -> None:
        if isinstance(self.part, BytesIO):
            self._upload.fields.append((self._name, self.part.getvalue().decode(errors="replace")))
        elif not self.part.tell() and not self._upload.filenames[self._name]:
            del self._upload.files[self._name]  # A browser's file input that was left empty.
        self.part.close()


def _malformed(reason: str) -> Problem:
    return Problem(400, "invalid_multipart", f"The multipart body cannot be read: {reason}.")
