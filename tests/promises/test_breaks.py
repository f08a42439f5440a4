"""The comparisons notice each kind of break, and let additions pass."""

import json
import linecache
from dataclasses import field, make_dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Literal

import pytest
import sqlalchemy as sa
import typer
from pydantic import Field, create_model

from linecause.service.basis.config import Config
from tests.promises import breaks, surface
from tests.promises.shapes import Comparison

OPENAPI = (Path(__file__).with_name("0.1.0") / "openapi.json").read_text()
GONE = object()
TEXT, NULL = {"type": "string"}, {"type": "null"}
FITS, POST = "paths /v1/fits get", "paths /v1/fits post"
REQUEST, CAUSE = "components schemas FitRequest", "components schemas Cause"


def assert_found(found, expected):
    """Exactly the expected break, wherever it shows; or none."""
    assert bool(found) == bool(expected), found
    assert [sentence for sentence in found if expected not in sentence] == []


@pytest.mark.parametrize(
    ("where", "change", "expected"),
    [
        ("paths /healthz", GONE, "GET /healthz is gone"),
        (POST, GONE, "POST /v1/fits is gone"),
        (f"{POST} operationId", "fit", "no longer called"),
        (f"{FITS} parameters", lambda old: old[1:], "query:limit is gone"),
        (f"{FITS} parameters 0 required", True, "query:limit has become required"),
        (f"{FITS} parameters 0 schema maximum", 2, "limit has a stricter maximum"),
        (f"{FITS} parameters 0 schema type", "boolean", "from integer to boolean"),
        (f"{FITS} parameters 4 schema", TEXT | {"enum": ["queued"]}, "status"),
        (f"{POST} responses 202", GONE, "reply 202 is gone"),
        (f"{POST} responses 202 headers", {}, "header Location is gone"),
        ("paths /v1/datasets post requestBody content multipart/form-data", GONE, "data is gone"),
        ("paths /v1/fits/{fit_id}/cancel post requestBody", {"required": True}, "body has become"),
        (f"{REQUEST} properties settings", GONE, "settings is gone"),
        (f"{REQUEST} required", lambda old: [*old, "settings"], "settings has become required"),
        (f"{REQUEST} properties dataset_id", {"type": "integer"}, "from string to integer"),
        (f"{REQUEST} properties dataset_id enum", ["a"], "now takes only ['a']"),
        (f"{CAUSE} properties bands", GONE, "causes[].bands is gone"),
        (f"{CAUSE} required", lambda old: [n for n in old if n != "bands"], "may now be absent"),
        (f"{CAUSE} properties importance", TEXT, "from number to string"),
        (f"{CAUSE} properties stage", {"anyOf": [TEXT, NULL]}, "from string to null or string"),
        (f"{CAUSE} properties stage", {}, "from string to anything"),
        (f"{CAUSE} properties stage", {"allOf": [NULL]}, "from string to null"),
        (f"{CAUSE} properties unit", NULL, "from null or string to null"),
        (f"{CAUSE} properties bands items", TEXT, "bands[] changed type"),
        (f"{CAUSE} properties direction enum", lambda old: [*old, "limit"], "also be ['limit']"),
        (f"{CAUSE} properties direction enum", GONE, "no longer a closed set"),
        ("components schemas ProblemDocument properties code", GONE, "code is gone"),
        ("paths /v2", {"get": {}}, ""),
        (f"{FITS} parameters", lambda old: [*old, {"in": "query", "name": "q", "schema": {}}], ""),
        (f"{FITS} parameters 0 schema maximum", GONE, ""),
        (f"{FITS} parameters 0 schema type", "number", ""),
        (f"{POST} responses 413", GONE, ""),
        (f"{REQUEST} properties note", TEXT, ""),
        (f"{REQUEST} required", [], ""),
        (f"{CAUSE} properties note", TEXT, ""),
        (f"{CAUSE} properties unit", TEXT, ""),
        (f"{CAUSE} properties unit", lambda old: {"title": "Wrapped", "allOf": [old]}, ""),
        (f"{CAUSE} properties stage description", "In other words.", ""),
    ],
)
def test_an_edited_openapi_document(where, change, expected):
    parent = edited = json.loads(OPENAPI)
    *steps, last = where.split()
    for step in steps:
        parent = parent[int(step) if isinstance(parent, list) else step]
    if change is GONE:
        del parent[last]
    else:
        parent[last] = change(parent[last]) if callable(change) else change
    assert_found(breaks.in_openapi(json.loads(OPENAPI), edited), expected)


def test_a_schema_that_holds_itself_is_compared_to_its_end():
    def tree(name):
        return {"type": "object", "properties": {"name": name, "parent": {"$ref": "#"}}}

    assert_found(breaks.in_variables(tree(TEXT), tree(NULL)), "name changed type")


def test_a_keyword_that_would_be_overlooked_is_refused():
    with pytest.raises(NotImplementedError, match="allOf"):
        breaks.SENT.breaks(TEXT, {"allOf": [TEXT, {"maxLength": 1}]}, "name")


def function(signature, **names):
    """A function with this signature, and with source that `inspect` can find."""
    source, filename = f"def run{signature}: ...\n", f"<run{signature}>"
    linecache.cache[filename] = (len(source), None, [source], filename)
    scope = globals() | names
    exec(compile(source, filename, "exec"), scope)
    return scope["run"]


FLAGS = "(file: str, good: list[str] = [], scope: Literal['a', 'b'] = 'a', n: int = 1, v: bool = 0)"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("n: int = 1, ", "", "run.--n is gone"),
        ("n: int", "m: int", "run.--n is gone"),
        ("file: str, ", "", "argument 1 is gone"),
        ("file: str", "file: str, other: str", "argument 2 has become required"),
        ("n: int = 1", "n: int = typer.Option()", "--n has become required"),
        ("n: int = 1", "n: bool = False", "from integer to flag"),
        ("n: int", "n: Annotated[int, typer.Option(min=1)]", "stricter minimum"),
        ("v: bool", "v: Annotated[bool, typer.Option('--v')]", "--no-v is gone"),
        ("list[str] = []", "str = ''", "from array or string to string"),
        ("'a', 'b'", "'a', 'c'", "no longer takes ['b']"),
        ("'a', 'b'", "'a', 'b', 'c'", ""),
        ("n: int = 1", "n: float = 1, extra: str = ''", ""),
        ("file: str", "path: list[Path]", ""),
    ],
)
def test_an_edited_command(old, new, expected):
    def described(signature, name="run"):
        app = typer.Typer(add_completion=False)
        app.callback()(lambda: None)
        app.command(name)(function(signature, typer=typer, Annotated=Annotated))
        return surface.commands(app)

    was = described(FLAGS)
    assert_found(breaks.in_commands(was, described(FLAGS.replace(old, new))), expected)
    assert breaks.in_commands(was, described(FLAGS, "go")) == ["linecause run is gone"]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"port": (bool, True)}, "LINECAUSE_PORT changed type"),
        ({"port": (int, Field(8000, ge=1024))}, "LINECAUSE_PORT has a stricter minimum"),
        ({"log_format": (Literal["json", "text"], "json")}, "no longer takes ['auto']"),
        ({"token": (str, ...)}, "LINECAUSE_TOKEN has become required"),
        ({"token": (str, ""), "port": (int, 8000)}, ""),
    ],
)
def test_edited_variables(fields, expected):
    edited = surface.variables(create_model("Edited", __base__=Config, **fields))
    assert_found(breaks.in_variables(surface.variables(Config), edited), expected)


def test_a_variable_that_goes():
    was = surface.variables(create_model("Was", __base__=Config, token=(str, "")))
    assert_found(breaks.in_variables(was, surface.variables(Config)), "LINECAUSE_TOKEN is gone")


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        ("other AS SELECT kind, rate FROM t", "selection_rates is gone"),
        ("selection_rates AS SELECT kind FROM t", "rate is gone"),
        ("selection_rates AS SELECT rate, kind FROM t", "has moved"),
        ("selection_rates AS SELECT kind, note AS rate FROM t", "rate changed type"),
        ("selection_rates AS SELECT note AS kind, rate FROM t", "also be ['finding']"),
        ("selection_rates AS SELECT kind, rate, note FROM t", ""),
    ],
)
def test_an_edited_view(view, expected):
    def described(view):
        with sa.create_engine("sqlite://").connect() as connection:
            connection.exec_driver_sql("CREATE TABLE t (kind TEXT, rate DOUBLE, note TEXT)")
            connection.exec_driver_sql("INSERT INTO t VALUES ('cell', 1, 'finding')")
            connection.exec_driver_sql(f"CREATE VIEW {view}")
            return surface.views(connection)

    was = described("selection_rates AS SELECT kind, rate FROM t")
    assert_found(breaks.in_views(was, described(view)), expected)


ARGUMENTS = "(x: list, y: list, *, seed: int | None = None) -> Result"
FIELDS = {"stage": str, "direction": Literal["raises", "lowers"]}


def package(arguments=ARGUMENTS, fields=FIELDS, more=(), base=ValueError, method="to_dict"):
    causes = ("causes", list[make_dataclass("Cause", fields.items())])
    methods = {method: function("(self) -> dict[str, float]")}
    result = make_dataclass("Result", [causes, *more], namespace=methods)
    error = type("Error", (base,), {"__init__": function("(self, code: str) -> None")})
    names = {"Result": result, "Error": error, "run": function(arguments, Result=result)}
    return surface.python(SimpleNamespace(__all__=list(names), **names))


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ({"arguments": ARGUMENTS.replace("seed", "state")}, "arguments.seed is gone"),
        ({"arguments": ARGUMENTS.replace(" = None", "")}, "seed has become required"),
        ({"arguments": ARGUMENTS.replace("x: list, y", "y: list, x")}, "has moved"),
        ({"arguments": ARGUMENTS.replace("y: list, *", "*, y: list")}, "y has moved"),
        ({"arguments": ARGUMENTS.replace(" | None", "")}, "from None or int to int"),
        ({"arguments": ARGUMENTS.replace("Result", "Result | None")}, "run() changed type"),
        ({"fields": {"stage": str}}, "causes[].direction is gone"),
        ({"fields": FIELDS | {"stage": str | None}}, "stage changed type"),
        ({"fields": FIELDS | {"direction": Literal["raises", "limit"]}}, "also be ['limit']"),
        ({"more": [("findings", list[str])]}, "Result arguments.findings has become required"),
        ({"base": Exception}, "Error base ValueError is gone"),
        ({"method": "as_dict"}, "Result.to_dict is gone"),
        ({"arguments": ARGUMENTS.replace("int", "int | str").replace("*,", "z=1, *,")}, ""),
        ({"fields": FIELDS | {"lag": int}}, ""),
        ({"more": [("findings", list[str], field(default_factory=list))]}, ""),
    ],
)
def test_an_edited_package(edit, expected):
    assert_found(breaks.in_python(package(), package(**edit)), expected)


def test_keys_that_match_a_pattern_are_compared_as_fields():
    def keyed(values):
        return {"type": "object", "patternProperties": {"^a": values}}

    compare = Comparison(sent=True).breaks
    assert compare(keyed(TEXT), keyed(TEXT), "keep") == []
    assert_found(compare(keyed(TEXT), keyed(NULL), "keep"), "from string to null")
