"""The files that were sent: one, several, those in a folder, or those in a zip archive."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from linecause.tables.basis.errors import TableError, listed
from linecause.tables.basis.limits import SharedLimits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import CHUNK, Packed, Source, format_of, open_binary
from linecause.tables.formats.sqlite import unsettled

Sources = Source | Mapping[str, Source]
"""By file name, or by the caller's name. A path may be a folder."""

_SUFFIXES = re.compile(
    r"(?<=.)(\.(csv|tsv|tab|txt|dat|prn|log|xls[xmb]?|ods|parquet|pq|(nd)?jsonl?|gz|zip|db3?"
    r"|sqlite3?))+$",
    re.I,
)
_NO_TABLE = re.compile(
    r"(read_?me|licen[cs]e)(\.\w+)?|.*\.(pdf|png|jpe?g|gif|bmp|svg|tiff?|md|rst|html?|docx?|pptx?"
    r"|odt|rtf|py|ipynb|r|sh|bat|exe|ini|toml|ya?ml|lnk|url)",
    re.I,
)
_OF_THE_SYSTEM = re.compile(
    r"(\.(?!\.?$)|~\$).*|__MACOSX|Thumbs\.db|desktop\.ini|.*\.(db3?|sqlite3?)-(wal|shm|journal)",
    re.I,
)
"""Hidden files, the locks of Office, and what SQLite keeps beside a database."""
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml", "[Content_Types].xml"}
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


@dataclass(frozen=True)
class File:
    place: tuple[str, ...]
    """The folders and archives that it lies in, and then its name, without suffixes."""
    content: Source | Packed | TableError


def list_files(sources: Sources, limits: SharedLimits, notes: Notes) -> list[File]:
    """In natural order. Of a folder or an archive, only those that may be tables."""
    if not isinstance(sources, Mapping):
        sources = {sources.name if isinstance(sources, Path) else "file": sources}
    skipped: list[str] = []
    files: list[File] = []
    for name, source in sources.items():
        if len(sources) > 1 and not _is_folder(source) and _NO_TABLE.fullmatch(name):
            skipped.append(name)
            continue
        for file in _files_of(_place(name), source, limits, skipped):
            files.append(file)
            limits.check_tables(len(files))
    if not files:
        only = f", only {listed(skipped)}" if skipped else ""
        raise TableError("empty_file", f"There is no table among the files{only}.")
    if skipped:
        notes.assume("tables", f"Skipped what is no table: {listed(sorted(skipped))}.")
    return sorted(files, key=lambda file: list(map(natural, file.place)))


def natural(name: str) -> list[str | tuple[int, str]]:
    """A key by which `oven 2` comes before `oven 10`."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if k % 2 else p for k, p in enumerate(parts)]


def _place(name: str) -> tuple[str, ...]:
    *folders, last = _parts(name.encode(errors="replace").decode()) or ["file"]
    return (*folders, _SUFFIXES.sub("", last))


def _parts(name: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", name) if part.strip(".")]


def _is_folder(source: Source) -> bool:
    return isinstance(source, Path) and source.is_dir()


def _files_of(
    place: tuple[str, ...], source: Source, limits: SharedLimits, skipped: list[str]
) -> Iterator[File]:
    if isinstance(source, Path) and source.is_dir():
        for folder, folders, names in os.walk(source, onerror=_refuse_folder):
            folders[:] = sorted(name for name in folders if not _OF_THE_SYSTEM.fullmatch(name))
            for path in sorted(Path(folder, name) for name in names):
                name = path.relative_to(source).as_posix()
                if not _may_be_table(name, skipped):
                    continue
                if path.is_file() and os.access(path, os.R_OK):
                    yield from _files_of(place + _place(name), path, limits, skipped)
                else:
                    fault = TableError("unreadable_file", "The file cannot be opened.")
                    yield File(place + _place(name), fault)
    elif _is_archive(source):
        yield from _members(place, source, limits, skipped)
    else:
        yield File(place, source)


def _refuse_folder(error: OSError) -> None:
    message = f"The folder {listed([Path(error.filename).name])} cannot be opened."
    raise TableError("unreadable_file", message)


def _may_be_table(name: str, skipped: list[str]) -> bool:
    parts = _parts(name)
    if not parts or any(map(_OF_THE_SYSTEM.fullmatch, parts)):
        return False
    if _NO_TABLE.fullmatch(parts[-1]):
        skipped.append(name)
        return False
    return True


def _is_archive(source: Source) -> bool:
    """A workbook is a zip too. A damaged one is left to the reader of workbooks to refuse."""
    with open_binary(source) as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return False
        try:
            with zipfile.ZipFile(file) as archive:
                return not _WORKBOOK_PARTS.intersection(archive.namelist())
        except _ZIP_FAULTS:
            return False


def _members(
    place: tuple[str, ...], source: Source, limits: SharedLimits, skipped: list[str]
) -> Iterator[File]:
    # It stays open for its text files, and closes with the last of them.
    archive = zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source)
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and _may_be_table(member.filename, skipped)
    ]
    limits.check_tables(len(members))
    # Python's reader stops at the stated size and then fails the checksum, so a member that
    # understates its size is refused as damaged.
    limits.unpack(sum(member.file_size for member in members))
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    for member in members:
        log = f"{member.filename}-wal"
        content = unsettled(log) if sizes.get(log) else _unpacked(archive, member)
        yield File(place + _place(member.filename), content)


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes | Packed | TableError:
    if member.flag_bits & 1:
        message = "The zip archive has a password. Unpack it, or pack it again without one."
        return TableError("unsupported_format", message)
    # Python unpacks the other methods in steps whose size it cannot bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        message = "The zip archive is packed by another method than Deflate. Unpack it first."
        return TableError("unsupported_format", message)
    out = io.BytesIO()
    try:
        with archive.open(member) as part:
            out.write(start := part.read(16))
            if format_of(start) == "text" and not start.startswith(b"PK\x05"):
                return Packed(archive, member)
            while chunk := part.read(CHUNK):
                out.write(chunk)
    except TableError as error:
        return error
    except _ZIP_FAULTS:
        return TableError("unreadable_file", "The zip archive is damaged. Pack it again.")
    if _is_archive(content := out.getvalue()):
        message = "The file is a zip archive within another. Unpack the outer one first."
        return TableError("unsupported_format", message)
    return content
