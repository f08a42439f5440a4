"""Receiving a request's files on disk, a megabyte at a time."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from linecause.service.basis.config import Config
from linecause.service.basis.problems import Problem
from linecause.service.datasets.file_names import distinct_names
from linecause.tables import Sources

BODY_LIMIT = "linecause.body_limit"
"""The key in a request's scope that lifts the limit on ordinary bodies."""

_FILE_PARTS = ("file", "quality_file")
_WHOLE_BODIES = (
    b"application/json",
    b"application/zip",
    b"application/x-zip-compressed",
    b"application/vnd.sqlite3",
    b"application/x-sqlite3",
)
_WRITE_BYTES = 2**20
_SMALL_BODY_BYTES = 2**16
_SMALL_BYTES = 2**12
"""Handing so little to a thread costs more than writing or deleting it."""
_MAX_FIELD_BYTES = 2**20
_MAX_PARTS = 2_000
_MAX_NAME = 400
_FRAMING_BYTES = 2**16


@dataclass(frozen=True)
class File:
    path: Path
    name: str = ""
    """As the client gave it; never used as a path."""


@dataclass
class Upload:
    """A multipart form, or a whole body as its one file."""

    is_json: bool = False
    files: list[File] = field(default_factory=list)
    """The parts named `file`."""
    quality_file: Path | None = None
    fields: list[tuple[str, str]] = field(default_factory=list)

    @property
    def sources(self) -> Sources:
        if len(self.files) == 1 and not self.files[0].name:
            return self.files[0].path
        return self._by_name()

    @property
    def title(self) -> str:
        """The one file's name, the folder that holds them all, or their names."""
        if len(self.files) == 1:
            return self.files[0].name
        paths = [PurePosixPath(file.name) for file in self.files]
        folders = {path.parts[0] if len(path.parts) > 1 else "" for path in paths}
        shared = folders.pop() if len(folders) == 1 else ""
        return shared.strip("/") or ", ".join(path.stem for path in paths if path.stem)

    def _by_name(self) -> dict[str, Path]:
        names = distinct_names([file.name for file in self.files])
        return {name: file.path for name, file in zip(names, self.files, strict=True)}

    def contents(self) -> list[object]:
        """What makes a retry the same request, whatever the order of its parts."""
        named = sorted(self._by_name().items())
        # Among several, a file's name is that of its table and its stage.
        files = [named[0][1]] if len(named) == 1 else [each for pair in named for each in pair]
        return [sorted(self.fields), *files, self.quality_file]


def is_small_json(request: Request) -> bool:
    """Such a body may be read in memory, which spares a waiting line the trip through a file."""
    length = request.headers.get("content-length", "")
    is_json = request.headers.get("content-type", "").partition(";")[0] == "application/json"
    return is_json and length.isdecimal() and int(length) <= _SMALL_BODY_BYTES


@asynccontextmanager
async def receive(request: Request, config: Config) -> AsyncIterator[Upload]:
    """The request's body. Its files are deleted on leaving."""
    media_type, options = parse_options_header(request.headers.get("content-type"))
    upload = Upload(is_json=media_type.lower() == b"application/json")
    is_whole = media_type.lower() in _WHOLE_BODIES
    if not is_whole and media_type.lower() != b"multipart/form-data":
        raise Problem(
            415,
            "unsupported_media_type",
            "Send multipart/form-data with parts named 'file', application/json, "
            "application/zip or application/vnd.sqlite3.",
        )
    request.scope[BODY_LIMIT]["bytes"] = config.max_bytes + (0 if is_whole else _FRAMING_BYTES)
    folder = Path(tempfile.mkdtemp(prefix="linecause-upload-"))
    is_small = False
    try:
        if is_whole:
            upload.files.append(File(folder / "file"))
            with upload.files[0].path.open("wb") as file:
                await _copy(request, file.write)
                is_small = file.tell() <= _SMALL_BYTES
        else:
            await _read_form(request, _Form(upload, folder, config), options.get(b"boundary", b""))
        yield upload
    finally:
        if is_small:
            shutil.rmtree(folder, ignore_errors=True)
        else:
            await run_in_threadpool(shutil.rmtree, folder, ignore_errors=True)


async def _copy(request: Request, write: Callable[[bytes], object]) -> None:
    pending = bytearray()
    async for piece in request.stream():
        pending += piece
        if not piece and len(pending) <= _SMALL_BYTES:
            write(bytes(pending))
        elif len(pending) >= _WRITE_BYTES or not piece:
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
        self._file = File(folder)
        self._parts = self._field_bytes = self._file_bytes = 0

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
        if self._name == "quality_file" and self._upload.quality_file:
            raise _malformed(f"it has two parts named '{self._name}'")
        if self._name not in _FILE_PARTS:
            self.part = BytesIO()
            return
        name = options.get(b"filename", b"").decode(errors="replace")
        printable = "".join(c if c.isprintable() else " " for c in name[-_MAX_NAME:])
        self._file = File(self._folder / f"file {self._parts}", printable)
        self.part = self._file.path.open("wb")

    def _data(self, data: bytes, start: int, end: int) -> None:
        self.part.write(data[start:end])
        if self._name in _FILE_PARTS:
            self._file_bytes += end - start
            self._config.limits.check_bytes(self._file_bytes)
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
        elif self.part.tell() or self._file.name:  # Else a browser's file input left empty.
            if self._name == "file":
                self._upload.files.append(self._file)
            else:
                self._upload.quality_file = self._file.path
        self.part.close()


def _malformed(reason: str) -> Problem:
    return Problem(400, "invalid_multipart", f"The multipart body cannot be read: {reason}.")
