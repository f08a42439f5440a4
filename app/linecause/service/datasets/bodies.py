"""How the OpenAPI document describes uploads, which routes stream and FastAPI never sees."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from linecause.tables import Arrays, QualityArrays

_REF = "#/components/schemas/{model}"
_FILE = {
    "type": "string",
    "format": "binary",
    "description": "A text table, a workbook, Parquet, JSON or JSON Lines; text may be gzipped.",
}
_FILES = _FILE | {
    "description": "A text table, a workbook, Parquet, JSON, JSON Lines, SQLite or a zip; text may "
    "be gzipped. Repeat the part for several tables, each of which is known by its file name."
}
_QUALITY_FILE = _FILE | {"description": "Quality in a second file, joined on the product id."}
_LAYOUT = {
    "type": "string",
    "description": "JSON text: what the columns mean, where the file does not make it plain.",
    "examples": ['{"quality": "defect"}'],
}
_ROW = {
    "type": "object",
    "title": "Row",
    "additionalProperties": {"type": ["string", "number", "boolean", "null"]},
}
_ROWS = {
    "title": "Rows",
    "description": "One row keyed by the columns of the dataset's first file, or a list of rows.",
    # Wrapped, so that openapi-python-client makes one class of it. Where a list is one of a
    # route's kinds of body, the code that it writes fails on all of them.
    "allOf": [{"anyOf": [_ROW, {"type": "array", "items": _ROW}]}],
}
_NAMES = {"variables": ["force", "roll gap"], "stages": ["F1", "F2"]}


def _named(*models: type[BaseModel]) -> dict[str, Any]:
    _, found = models_json_schema([(model, "validation") for model in models], ref_template=_REF)
    return dict(found["$defs"])


SCHEMAS = _named(Arrays, QualityArrays) | {"Rows": _ROWS}
"""What the bodies below refer to, for the document's components."""


def _ref(name: str) -> dict[str, Any]:
    return {"$ref": _REF.format(model=name)}


def _body(json_schema: dict[str, Any], example: object, **parts: Any) -> dict[str, Any]:
    form = {
        "type": "object",
        "properties": {"file": _FILE, **parts},
        "required": ["file"],
        "additionalProperties": False,
    }
    content = {
        "multipart/form-data": {"schema": form},
        "application/json": {"schema": json_schema, "example": example},
    }
    return {"requestBody": {"required": True, "content": content}}


NEW_DATASET = _body(
    _ref("Arrays"),
    {
        "name": "Finishing mill",
        **_NAMES,
        "ids": ["C-1", "C-2", "C-3"],
        "x": [[[21.3, 18.2], [9.1, 6.4]], [[20.8, 18.9], [9.3, 6.1]], [[22.0, 17.7], [9.0, None]]],
        "y": [0, 1, None],
    },
    file=_FILES,
    quality_file=_QUALITY_FILE,
    layout=_LAYOUT,
    name={"type": "string", "description": "By default the file's name."},
)
MORE_PRODUCTS = _body(
    {"anyOf": [_ref("Arrays"), _ref("Rows")]},
    {**_NAMES, "ids": ["C-4"], "x": [[[21.1, 18.4], [9.2, 6.3]]]},
    file=_FILES,
    quality_file=_QUALITY_FILE,
)
QUALITY = _body({"anyOf": [_ref("QualityArrays"), _ref("Rows")]}, {"ids": ["C-3"], "y": [1]})
