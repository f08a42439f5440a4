"""Makes a workbook safe for the native reader, which trusts what a file says of its own size."""

import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator

from linecause.tables.basis.errors import TableError
from linecause.tables.basis.limits import Limits
from linecause.tables.formats.decoding import CHUNK, Source, open_binary, unsupported

_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")
_CLAIMED = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,30})""")
_CELL_COST = 4
"""The reader holds every cell up to the last one used, at some four times the size of a number."""

# The reader gives up a sheet for an error that is newer than it is, such as #SPILL!, and panics
# on a number below -1e11 that is formatted as a date.
_FAR_BELOW = rb"-(?:\d{12}|[\d.]{1,30}[eE]\+?0*(?:1[1-9]|[2-9]\d|[1-9]\d\d))"
_TROUBLE = re.compile(rb"v>(?:#(?!N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)|%s)" % _FAR_BELOW)
_ERROR_TYPE = re.compile(rb"""(\st\s*=\s*["'])e(?=["'])""")
_FAR_STYLE = re.compile(
    rb"""\ss\s*=\s*["']\d+["'](?=[^<>]{0,200}>(?:<[\w:]*f\b[^<]*(?:</[\w:]*f>)?)?<[\w:]*v>%s)"""
    % _FAR_BELOW
)

# In an .ods it has no text for a time, and takes an error for the 0 that is stored with it.
_ODS_TIME = re.compile(rb'office:time-value="(-?)PT(\d+)H(\d\d)M([\d.]+)S"')
_ODS_ERROR = re.compile(rb'office:value="0"(?=[^<>]{0,300}>\s{0,80}<text:p>(?:#[A-Z]|Err:))')

_TRIAL = """
import sys, fastexcel
data = sys.stdin.buffer.read()
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    held = resource.getrlimit(resource.RLIMIT_DATA)[1]
    cap = int(sys.argv[1]) + 2 * len(data)
    resource.setrlimit(resource.RLIMIT_DATA, (cap if held < 0 else min(cap, held), held))
try:
    book = fastexcel.read_excel(data)
    names = book.sheet_names
except BaseException:
    names = []
for name in names:
    try:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float")
        print(sheet.total_height, sheet.width)
    except BaseException:
        pass
print("done")
"""
_TRIAL_SECONDS = 300
_INTERPRETER_BYTES = 200 * 1024**2


def checked(source: Source, limits: Limits) -> Source:
    """The workbook, or a copy with the cells mended that the reader would fail on."""
    with open_binary(source) as file:
        zipped = file.read(2) == b"PK"
        if zipped:
            with zipfile.ZipFile(file) as archive:
                # Python's reader stops at the stated size and then fails the checksum, so an
                # archive that understates it is refused as damaged.
                size = sum(member.file_size for member in archive.infolist())
                limits.check_bytes(size, "The workbook, once decompressed,")
                names = archive.namelist()
                if "xl/workbook.xml" in names:
                    found = {m.filename for m in archive.infolist() if _scan(archive, m, limits)}
                    return _mended(archive, found, b"c>", _mend_xlsx) if found else source
                if "content.xml" in names:
                    return _tried(_mended(archive, {"content.xml"}, b"cell>", _mend_ods), limits)
                if "xl/workbook.bin" not in names:
                    raise unsupported("a zip archive, where a single table is wanted")
        file.seek(0)
        data = file.read()
    if not zipped and "EncryptedPackage".encode("utf-16-le") in data:
        raise unsupported("a workbook with a password; save it without one")
    return _tried(data, limits)


def _tried(data: bytes, limits: Limits) -> bytes:
    """Only reading shows the size of an .xls, .xlsb or .ods.

    The reader ends its process when memory runs out, so it gets one of its own for a trial.
    """
    cap = 2 * 8 * limits.max_values + _INTERPRETER_BYTES
    command = [sys.executable, "-P", "-c", _TRIAL, str(cap)]
    try:
        said = subprocess.run(command, input=data, capture_output=True, timeout=_TRIAL_SECONDS)
        *sizes, last = said.stdout.splitlines() or [b""]
    except subprocess.TimeoutExpired:
        sizes, last = [], b""
    if last != b"done":
        raise TableError(
            "too_large",
            "The workbook is damaged, or takes more memory or time to read than is allowed "
            "(LINECAUSE_MAX_VALUES). Clear stray cells, or save it as CSV.",
        )
    for size in sizes:
        if found := re.fullmatch(rb"(\d+) (\d+)", size):
            _check_extent(int(found[1]), int(found[2]), limits)
    return data


def _parts(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(member) as part:
        while chunk := part.read(CHUNK):
            yield chunk


def _scan(archive: zipfile.ZipFile, member: zipfile.ZipInfo, limits: Limits) -> bool:
    """Checks the size of a part of an .xlsx, and says whether it has cells to mend."""
    rows = columns = row_tags = 0
    tail, troubled = b"", False
    for chunk in _parts(archive, member):
        data, tail = tail + chunk, chunk[-64:]
        if b"<!ENTITY" in data:
            raise TableError("unreadable_file", "The workbook defines XML entities.")
        for claimed in _CLAIMED.findall(data):
            limits.check_table(int(claimed) * _CELL_COST, 1)
        row_tags += chunk.count(b"<row") + chunk.count(b":row")
        if addresses := _ADDRESS.findall(data):
            letters, digits = zip(*addresses, strict=True)
            rows = max(rows, *(int(number[:12]) for number in set(digits)))
            columns = max(columns, *(_column_number(name) for name in set(letters)))
        _check_extent(max(rows, row_tags), columns, limits)
        troubled = troubled or _TROUBLE.search(data) is not None
    return troubled


def _check_extent(rows: int, columns: int, limits: Limits) -> None:
    """One value in the far corner of a sheet would have the reader ask for all memory."""
    if rows * columns * _CELL_COST > limits.max_values:
        raise TableError(
            "too_large",
            f"A sheet reaches row {rows:,} and column {columns:,}, over the limit of "
            f"{limits.max_values // _CELL_COST:,} values for a workbook (a quarter of "
            "LINECAUSE_MAX_VALUES). Clear stray cells, or save it as CSV.",
        )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + letter - ord("A") + 1
    return number


def _mend_xlsx(cells: bytes) -> bytes:
    """Errors become their text, and numbers far below zero lose their format."""
    return _FAR_STYLE.sub(b"", _ERROR_TYPE.sub(rb"\1str", cells))


def _mend_ods(cells: bytes) -> bytes:
    """Times and errors become text, and a date at midnight is a date alone."""
    cells = _ODS_TIME.sub(rb'office:string-value="\1\2:\3:\4"', cells)
    cells = cells.replace(b"office:time-value=", b"office:string-value=")
    cells = cells.replace(b'T00:00:00"', b'"')
    return _ODS_ERROR.sub(b'office:string-value="#N/A"', cells)


def _mended(
    archive: zipfile.ZipFile, names: set[str], cell_end: bytes, mend: Callable[[bytes], bytes]
) -> bytes:
    """A copy in which the parts of these names have gone through `mend`, in whole cells."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name, member in {member.filename: member for member in archive.infolist()}.items():
            with copy.open(name, "w", force_zip64=member.file_size > 2**30) as part:
                rest = b""
                for chunk in _parts(archive, member):
                    data = rest + chunk
                    end = data.rfind(cell_end) + len(cell_end) if cell_end in data else len(data)
                    part.write(mend(data[:end]) if name in names else data[:end])
                    rest = data[end:]
                part.write(rest)
    return out.getvalue()
