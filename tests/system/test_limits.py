"""Requests past a limit are refused early, by a server that could not hold them in memory."""

import io
import itertools
import json
import socket
import sys
import zlib

import polars as pl
import psutil
import pytest

from tests.small_line import refused, upload
from tests.system.servers import Api

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory with prlimit")
MEGABYTE = 2**20
HEADROOM = 256 * MEGABYTE
MAX_BYTES = 320 * MEGABYTE
ROWS = b"1,2,3,4,0\n" * (MEGABYTE // 10)


@pytest.fixture(scope="module")
def api():
    with Api(max_bytes=MAX_BYTES, max_products=10_000, max_values=1_000_000) as api:
        # First, so that the cap is set once the readers' threads exist.
        text = "F1.a,F1.b,F2.a,F2.b,defect\n" + "1,2,3,4,0\n5,6,7,8,1\n" * 20
        assert api.http.post("/v1/datasets", files={"file": text}).status_code == 201
        process = psutil.Process(api.process.pid)
        process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + HEADROOM,) * 2)
        yield api
        assert upload(api.http)


def send(api, pieces):
    head = b'--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n'
    body = itertools.chain([head], pieces, [b"\r\n--b--\r\n"])
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    return api.http.post("/v1/datasets", content=body, headers=headers)


def test_a_declared_length_is_refused_before_any_of_the_body_is_sent(api):
    with socket.create_connection(("127.0.0.1", api.config["port"]), 30) as connection:
        connection.sendall(
            b"POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            b"Content-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(1000).startswith(b"HTTP/1.1 413")


def test_a_stream_larger_than_memory_goes_to_disk_until_the_limit(api):
    reply = send(api, itertools.repeat(ROWS, 330))
    assert refused(reply) == (413, "too_large")
    assert "LINECAUSE_MAX_BYTES" in reply.json()["detail"]


def test_a_small_gzip_that_unpacks_past_memory(api):
    packer = zlib.compressobj(1, wbits=31)
    pieces = [packer.compress(ROWS) for _ in range(400)] + [packer.flush()]
    assert refused(send(api, pieces)) == (413, "too_large")


def test_too_many_rows_within_the_byte_limit(api):
    pieces = [b"F1.a,F1.b,F2.a,F2.b,defect\n", *[ROWS] * 100]
    assert refused(send(api, pieces)) == (413, "too_large")


def test_a_small_parquet_file_with_too_many_values(api):
    file = io.BytesIO()
    columns = ("F1.a", "F1.b", "F2.a", "F2.b", "defect")
    pl.select(pl.repeat(1.0, 10_000_000).alias(name) for name in columns).write_parquet(file)
    assert refused(send(api, [file.getvalue()])) == (413, "too_large")


def test_a_short_long_file_that_spans_too_many_cells(api):
    rows = "".join(f"p{i},s{i},v{i},1.5,{i % 2}\n" for i in range(3000))
    layout = {key: key for key in ("product", "stage", "variable", "value", "quality")}
    files = {"file": f"{','.join(layout)}\n{rows}"}
    reply = api.http.post("/v1/datasets", files=files, data={"layout": json.dumps(layout)})
    assert refused(reply) == (413, "too_large")
