"""A program written against any release keeps working.

A failure here is mended in the product. A release's fixtures are never written again.
"""

import json
from pathlib import Path

import pytest

import linecause
from linecause.cli.main import app as command_line
from linecause.service.basis.config import Config
from tests.promises import breaks, surface
from tests.small_line import accepted, queue_fit, upload
from tests.stores import contents

HERE = Path(__file__).parent
RELEASES = sorted(folder.name for folder in HERE.glob("[0-9]*"))


def broken(name, compare, today):
    assert "0.1.0" in RELEASES
    return [
        f"since {release}: {sentence}"
        for release in RELEASES
        for sentence in compare(json.loads((HERE / release / f"{name}.json").read_text()), today)
    ]


def test_routes_parameters_and_fields(client):
    assert broken("openapi", breaks.in_openapi, client.get("/openapi.json").json()) == []


def test_a_fit_shows_no_setting_unknown_to_the_first_release_unless_it_was_given(client):
    schemas = json.loads((HERE / "0.1.0" / "openapi.json").read_text())["components"]["schemas"]
    known = set(schemas["FitReply"]["properties"]["settings"]["properties"])
    for given in ({}, {"min_share_inside": 0.7}):
        fit = accepted(client.get(f"/v1/fits/{queue_fit(client, upload(client), **given)}"))
        assert set(fit["settings"]) == known | set(given)


def test_commands_and_flags():
    assert broken("commands", breaks.in_commands, surface.commands(command_line)) == []


def test_variables():
    assert broken("variables", breaks.in_variables, surface.variables(Config)) == []


@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
def test_views(database_kind, make_context, make_client):
    context = make_context(**contents.CONFIG)
    contents.fill(make_client(context), context)
    with context.database.read() as session:
        today = surface.views(session.connection())
    assert broken(f"views.{database_kind}", breaks.in_views, today) == []


def test_python_names_arguments_and_fields():
    assert broken("python", breaks.in_python, surface.python(linecause)) == []


def test_an_input_error_keeps_the_attributes_that_no_signature_shows():
    error = linecause.InputError("some_code", "Some words.")
    assert (error.code, error.message, str(error)) == ("some_code", "Some words.", "Some words.")
