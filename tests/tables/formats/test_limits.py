import gzip
import io
import json
import subprocess
import sys
import zipfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linecause.tables import Limits, TableError, check_nesting, parse_arrays, read_arrays, read_file
from tests.tables import exports as e


@pytest.mark.parametrize("write", e.FORMATS)
@pytest.mark.parametrize("shape", [e.wide, e.long])
@pytest.mark.parametrize(
    "limit", [{"max_bytes": 2000}, {"max_products": 39}, {"max_cells": 8}, {"max_values": 500}]
)
def test_each_limit_refuses_and_names_its_variable(limit, shape, write):
    with pytest.raises(TableError) as caught:
        read_file(write(shape()), limits=Limits(**limit))
    assert caught.value.too_large
    assert f"LINECAUSE_{next(iter(limit)).upper()}" in caught.value.message


def test_a_file_at_the_limits_is_read():
    content = e.as_csv(e.wide())
    limits = Limits(max_bytes=len(content), max_products=40, max_cells=9, max_values=600)
    e.assert_is_the_line(read_file(content, limits=limits).products)


def test_arrays_obey_the_limits():
    body = json.dumps({"variables": ["a"], "stages": ["b"], "x": [[[1]]] * 30}).encode()
    with pytest.raises(TableError, match="MAX_VALUES"):
        parse_arrays(body, Limits(max_values=20))
    with pytest.raises(TableError, match="MAX_PRODUCTS"):
        read_arrays(parse_arrays(body), limits=Limits(max_products=29))


def depth(value):
    inner = value.values() if isinstance(value, dict) else value
    return 1 + max(map(depth, inner), default=0) if isinstance(value, dict | list) else 0


_TEXT = st.text('[]{}"\\a', max_size=5)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.recursive(
        _TEXT,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_TEXT, inner, max_size=3),
        max_leaves=8,
    ),
    st.integers(1, 9),
)
def test_nesting_is_counted_outside_text_wherever_the_chunks_are_cut(value, size):
    data = json.dumps([value]).encode()
    chunks = [data[start : start + size] for start in range(0, len(data), size)]
    check_nesting(chunks, Limits(max_nesting=depth([value])))
    with pytest.raises(TableError, match="nested"):
        check_nesting(chunks, Limits(max_nesting=depth([value]) - 1))


def altered_workbook(part, change):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(e.as_excel(e.wide()))) as original,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy,
    ):
        for name in original.namelist():
            with copy.open(name, "w") as member:
                content = original.read(name)
                member.writelines(change(content) if part in name else [content])
    return out.getvalue()


def bombs():
    megabyte = 1024**2
    packed = gzip.compress(b"1,2,3,4\n" * (megabyte // 8))
    header = gzip.compress(b"a1,a2,b1,quality\n")
    yield "gzip of 2 GB", header + packed * 2048, "too_large"
    yield "gzip of short rows", header + packed * 45, "too_large"
    yield "gzip of blank rows", header + gzip.compress(b"\n" * megabyte) * 45, "too_large"
    yield "one endless row", gzip.compress(b"," * megabyte) * 45, "unreadable_file"
    yield "a million columns", b"a," * 400_000 + b"\n1\n", "too_large"
    yield (
        "padded workbook",
        altered_workbook("sheet1", lambda xml: [xml, *[b" " * megabyte] * 50]),
        "too_large",
    )
    corner = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    yield (
        "far corner",
        altered_workbook("sheet1", lambda xml: [xml.replace(b"</sheetData>", corner)]),
        "too_large",
    )
    claim = b'uniqueCount="99999999999'
    yield (
        "claimed strings",
        altered_workbook("sharedStrings", lambda xml: [xml.replace(b'uniqueCount="', claim)]),
        "too_large",
    )
    yield "nested JSON", b"[" * 5_000_000, "too_deep"
    yield (
        "new keys in each record",
        json.dumps([{f"k{i}": 1} for i in range(100_000)]).encode(),
        "too_large",
    )
    yield (
        "one huge record",
        gzip.compress(b'{"a":[') + gzip.compress(b"{}," * (megabyte // 3)) * 45,
        "too_large",
    )
    sparse = "".join(f"P{i // 2},S{i % 90},V{i % 97},1,1\n" for i in range(100_000))
    yield "sparse long file", b"part,stage,tag,value,quality\n" + sparse.encode(), "too_large"
    out = io.BytesIO()
    pl.select(a=pl.repeat(True, 30_000_000)).write_parquet(out)
    yield "parquet of one value", out.getvalue(), "too_large"


UNDER_A_CAP = """
import json, re, resource, sys
from pathlib import Path
from linecause.tables import Limits, TableError, read_file

read_file(Path(sys.argv[1]))  # Starts the threads, whose stacks count towards the cap.
used = int(re.search(r"VmData:\\s+(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 400 * 1024**2,) * 2)
for path in sys.argv[2:]:
    try:
        read_file(Path(path), limits=Limits(max_bytes=48 * 1024**2, max_values=20_000_000))
    except TableError as error:
        print(json.dumps([Path(path).name, error.code]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_bombs_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "ordinary").write_bytes(e.as_excel(e.wide()))
    wanted = {}
    for name, content, wanted[name] in bombs():
        (tmp_path / name).write_bytes(content)
    paths = [tmp_path / name for name in ("ordinary", *wanted)]
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, timeout=120
    )
    assert dict(map(json.loads, run.stdout.splitlines())) == wanted, run.stderr
