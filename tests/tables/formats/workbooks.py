"""Writes rows as .xls, .xlsb and .ods, the last two from their specifications."""

import io
import struct
import zipfile
from datetime import datetime, time, timedelta
from xml.sax.saxutils import escape

import xlwt


def zipped(parts):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return out.getvalue()


def _days(value):
    """A value as a workbook stores it, and its built-in number format."""
    if isinstance(value, datetime):
        return (value - datetime(1899, 12, 30)) / timedelta(days=1), 22
    if isinstance(value, time):
        return (value.hour * 60 + value.minute) / 1440, 21
    if isinstance(value, timedelta):
        return value / timedelta(days=1), 46
    return value, 0


def xls(rows):
    book, out = xlwt.Workbook(), io.BytesIO()
    forms = {0: "General", 21: "h:mm:ss", 22: "M/D/YY h:mm", 46: "[h]:mm:ss"}
    styles = {key: xlwt.easyxf(num_format_str=form) for key, form in forms.items()}
    sheet = book.add_sheet("data")
    for r, row in enumerate(rows):
        for c, (value, form) in enumerate(map(_days, row)):
            sheet.write(r, c, value, styles[form])
    book.save(out)
    return out.getvalue()


def _record(kind, body=b""):
    def seven_bits(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + seven_bits(n >> 7)

    return seven_bits(kind) + seven_bits(len(body)) + body


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(rows, far_corner=False):
    forms = [0, 21, 22, 46]
    places = {r: dict(enumerate(row)) for r, row in enumerate(rows)}
    places |= {1_048_575: {16_383: 1.0}} if far_corner else {}
    cells = []
    for r, row in places.items():
        cells.append(_record(0, struct.pack("<I", r) + bytes(13)))
        for c, (value, form) in zip(row, map(_days, row.values()), strict=True):
            start = struct.pack("<II", c, forms.index(form))
            text = isinstance(value, str)
            body = _wide(value) if text else struct.pack("<d", value)
            cells.append(_record(6 if text else 5, start + body))
    extent = _record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    tab = _record(156, struct.pack("<II", 0, 1) + _wide("rId1") + _wide("data"))
    styles = [_record(47, struct.pack("<HH", 0, form) + bytes(12)) for form in forms]
    link = '<Relationships><Relationship Id="rId1" Target="{}" Type="{}"/></Relationships>'
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    return zipped(
        {
            "_rels/.rels": link.format("xl/workbook.bin", kind + "officeDocument"),
            "xl/_rels/workbook.bin.rels": link.format("worksheets/sheet1.bin", kind + "worksheet"),
            "xl/workbook.bin": b"".join([tab, _record(144), _record(157, bytes(26))]),
            "xl/styles.bin": b"".join([_record(617, struct.pack("<I", 4)), *styles]),
            "xl/worksheets/sheet1.bin": b"".join([extent, _record(145), *cells, _record(146)]),
        }
    )


def _cell(value):
    if isinstance(value, str) and value.startswith("#"):
        return f'office:value-type="float" office:value="0"><text:p>{value}</text:p'
    if isinstance(value, str):
        return f'office:value-type="string"><text:p>{escape(value)}</text:p'
    if isinstance(value, datetime):
        return f'office:value-type="date" office:date-value="{value.isoformat()}"'
    if isinstance(value, time | timedelta):
        s = round(_days(value)[0] * 86_400)
        length = f"PT{s // 3600:02}H{s // 60 % 60:02}M{s % 60:02}S"
        return f'office:value-type="time" office:time-value="{length}"'
    return f'office:value-type="float" office:value="{value}"'


def ods(rows, repeats=1):
    cell = f'<table:table-cell table:number-columns-repeated="{repeats}" {{}}></table:table-cell>'
    row = f'<table:table-row table:number-rows-repeated="{repeats}">{{}}</table:table-row>'
    table = "".join(row.format("".join(cell.format(_cell(v)) for v in values)) for values in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{table}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )
