"""Bytes in: finds a file's format and encoding, and streams it as UTF-8."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np

from linecause.tables.basis.errors import TableError, quoted
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes

Source = Path | bytes
Format = Literal["workbook", "parquet", "sqlite", "text"]

CHUNK = 4 * 1024**2
_SAMPLED_CHUNKS = 16
"""One in so many is split into lines, which takes as long as reading the others."""

# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "big5"]
_NOT_TABLES = {
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xfd7zXZ": "compressed with xz",
}


_STRAY_BYTES = "linecause.windows"
# Fixed-width fields are padded with zero bytes. Anywhere else they mean that data is lost.
_LOST = re.compile(r'\0[^\0,;|"\s]')


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_windows)


@dataclass(frozen=True)
class Packed:
    """Text in a zip archive, which is unpacked as it is read and so is never held whole."""

    archive: zipfile.ZipFile
    member: zipfile.ZipInfo


@dataclass(frozen=True)
class Text:
    """A text file whose size and encoding have been checked."""

    source: Source | Packed
    encoding: str
    guessed: bool
    """Whether the encoding is a code page, which the file itself cannot name."""
    limits: Limits
    lines: int
    distinct_share: float
    """Of the lines in a chunk, the median over a sample of the chunks; 1 in a short file."""

    def chunks(self) -> Iterator[bytes]:
        """UTF-8 with no byte-order mark, and every line end as a line feed."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)(_STRAY_BYTES), translate=True
        )
        for place, chunk in enumerate(_raw_chunks(self.source, self.limits)):
            settled = place and self.encoding == "utf-8-sig" and decoder.getstate() == (b"", 0)
            if settled and chunk.isascii() and b"\r" not in chunk and b"\0" not in chunk:
                yield chunk
            else:
                yield decoder.decode(chunk).replace("\0", "").encode()
        yield decoder.decode(b"", final=True).encode()


def open_binary(source: Source | Packed) -> IO[bytes]:
    if isinstance(source, Packed):
        return source.archive.open(source.member)
    return io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")


def find_format(source: Source, limits: Limits) -> Format:
    """By content: a name says little, as exports called .xls are often tab-separated text."""
    limits.check_bytes(len(source) if isinstance(source, bytes) else source.stat().st_size)
    with open_binary(source) as file:
        return format_of(file.read(16))


def format_of(start: bytes) -> Format:
    if start.startswith(b"SQLite format 3\0"):
        return "sqlite"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if start.startswith(b"PAR1") and not start[4:8].decode("latin-1").isprintable():
        return "parquet"
    for magic, what in _NOT_TABLES.items():
        if start.startswith(magic):
            raise unsupported(what)
    return "text"


def unsupported(what: str) -> TableError:
    return TableError(
        "unsupported_format",
        f"The file is {what}. CSV, TSV, Excel, OpenDocument, Parquet, SQLite, JSON and JSON Lines "
        "can be read, also in a zip, and gzip of the text formats.",
    )


def open_text(source: Source | Packed, code_page: str | None, limits: Limits, notes: Notes) -> Text:
    """Goes through the whole file once, keeping nothing, so a bomb is refused in little memory."""
    start = next(_raw_chunks(source, limits), b"")
    encoding = _unicode_form(start)
    failure, lines, share = _surveyed(source, encoding, limits)
    if failure is None:
        return Text(source, encoding, False, limits, lines, share)
    if encoding != "utf-8-sig":
        raise TableError("unreadable_file", f"The file is damaged: it is not valid {encoding}.")
    if _mostly_utf8(failure):
        notes.assume(
            "encoding", "The file is UTF-8, but for a few letters that were read as cp1252."
        )
        return Text(source, encoding, False, limits, lines, share)
    encoding = _checked(code_page) if code_page else _guess_code_page(failure)
    if _surveyed(source, encoding, limits)[0] is not None:
        raise TableError(
            "unknown_encoding",
            f"The file is neither UTF-8 nor {quoted(encoding)}. Name its code page as `encoding`, "
            "or save it as UTF-8.",
            layout={"encoding": "latin-1"},
        )
    if not code_page:
        word = re.search(rb"[\w ]{0,20}[\x80-\xff][\w\x80-\xff]{0,20}", failure)
        example = word[0].decode(encoding, "replace").strip() if word else ""
        notes.assume(
            "encoding", f"The file is not UTF-8 and was read as {encoding}: {quoted(example)}."
        )
    return Text(source, encoding, True, limits, lines, share)


def _raw_chunks(source: Source | Packed, limits: Limits) -> Iterator[bytes]:
    with open_binary(source) as file:
        compressed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        stream = gzip.GzipFile(fileobj=file) if compressed else file
        size = 0
        try:
            while chunk := stream.read(CHUNK):
                size += len(chunk)
                limits.check_bytes(size, "The file, once decompressed,")
                yield chunk
        except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error) as error:
            what = "gzip file" if compressed else "zip archive"
            raise TableError("unreadable_file", f"The {what} is damaged: {error}.") from None


def _unicode_form(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def _surveyed(
    source: Source | Packed, encoding: str, limits: Limits
) -> tuple[bytes | None, int, float]:
    """The first chunk that is not in this encoding, then `Text.lines` and `Text.distinct_share`."""
    decoder = codecs.getincrementaldecoder(encoding)()
    failure, chunk, lines, shares = None, b"", 0, []
    for place, chunk in enumerate(_raw_chunks(source, limits)):
        end = b"\n" if b"\n" in chunk else b"\r"
        lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(end)))
        if len(chunk) == CHUNK and place % _SAMPLED_CHUNKS == 0:
            sample = chunk.split(end)
            shares.append(len(set(sample)) / len(sample))
        if failure is None and not _decodes(decoder, chunk):
            failure = chunk
    if failure is None and not _decodes(decoder, b""):
        failure = chunk
    return failure, lines, float(np.median(shares or [1]))


def _decodes(decoder: codecs.IncrementalDecoder, chunk: bytes) -> bool:
    """An empty chunk is the end of the file."""
    try:
        text = decoder.decode(chunk, final=not chunk)
    except UnicodeError:
        return False
    if "\0" in text and (_LOST.search(text) or not text.strip("\0")):
        raise unsupported("binary, or damaged: it holds zero bytes")
    return True


def _mostly_utf8(chunk: bytes) -> bool:
    """As a UTF-8 file is after a few edits in a Windows program."""
    text = chunk[:500_000].decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) > 5 * broken and b"\0" not in chunk


def _checked(code_page: str) -> str:
    try:
        # Python also has codecs that are no code page, such as zlib and unicode_escape.
        sample = b"a,1\n\\n+x-"
        if sample.decode(code_page) == sample.decode():
            name = codecs.lookup(code_page).name
            if name not in ("idna", "raw-unicode-escape"):
                return name
    except (LookupError, ValueError):
        pass
    raise TableError(
        "invalid_layout", f"{quoted(code_page)} is not a known code page.", key="encoding"
    )


def _guess_code_page(chunk: bytes) -> str:
    if _LOST.search(chunk.decode("latin-1")):
        raise unsupported("binary, or damaged: it holds zero bytes")
    words = re.findall(rb"[@-~]{0,40}[\x80-\xff][@-~\x80-\xff]*", chunk[:500_000])[:2000]
    sample = b" ".join(dict.fromkeys(words))
    # Accents and signs such as ° stand among ASCII letters; other scripts come in runs. A
    # statistical guess is poor on the first kind, where there are only a few to go by.
    high = re.findall(rb"[\x80-\xff]", sample)
    if re.search(rb"[\x80-\xff]{4}", sample) or len(high) > max(4, len(sample) / 2):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is not None:
            return best.encoding
    return "cp1250" if re.search(rb"[\x8d\x8f\x9d]", sample) else "cp1252"
