"""What the pages answer, without a browser."""

import re

import pytest
from fastapi.routing import APIRoute

from linecause.service.keys.service import create_key
from linecause.tables import Layout
from linecause.web.dashboard import ROUTERS
from linecause.web.forms.layout import COLUMN_LISTS, GROUPS
from tests.web import lines

FORMS = [
    route.path
    for router in ROUTERS
    for route in router.routes
    if isinstance(route, APIRoute) and "POST" in route.methods and route.path != "/sign-in"
]


@pytest.fixture
def fit(client, run_jobs):
    fit = lines.start_fit(client, lines.as_arrays(*lines.simulate(n=100)), resamples=0)
    run_jobs()
    return fit


def sign_in(client, context, scope="write", headers=None, **fields):
    with context.database.write() as session:
        _, secret = create_key(session, "test", scope)
    data = {"key": secret} | fields
    return client.post("/sign-in", data=data, headers=headers, follow_redirects=False)


def test_every_layout_key_has_a_control():
    keys = {control.key for group in GROUPS.values() for control in group}
    # The reader fills in its own guesses, and each table has controls of its own.
    assert set(Layout.model_fields) - {"guessed_outcomes", "joins"} <= keys | set(COLUMN_LISTS)


def test_pages_and_their_refusals_carry_the_content_policy(client, fit):
    found = ["/", "/sign-in", "/fits", "/datasets", "/monitors", f"/fits/{fit['id']}"]
    missing = ["/fits/none", "/datasets/none", "/monitors/none", f"/fits/{fit['id']}?cell=9-9"]
    for address in found + missing:
        reply = client.get(address)
        assert reply.status_code == (200 if address in found else 404)
        assert reply.headers["content-type"].startswith("text/html")
        policy = reply.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy


def test_no_form_is_taken_without_its_token(client, context):
    sign_in(client, context)
    assert len(FORMS) > 10
    for path in FORMS:
        reply = client.post(re.sub(r"\{\w+\}", "none", path), data={"csrf": "guessed"})
        assert (path, reply.status_code) == (path, 403)
        assert "Reload the page" in reply.text


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [
        ("/fits/fit_1?cell=1-2", "/fits/fit_1?cell=1-2"),
        ("//example.invalid", "/"),
        ("/\\example.invalid", "/"),
        ("/\t/example.invalid", "/"),
        ("https://example.invalid", "/"),
    ],
)
def test_signing_in_leads_only_to_our_own_pages(client, context, wanted, reached):
    assert sign_in(client, context, next=wanted).headers["location"] == reached


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_the_cookie_is_hidden_from_scripts_and_secure_where_it_can_be(client, context, scheme):
    reply = sign_in(client, context, headers={"Origin": f"{scheme}://localhost"})
    flags = reply.headers["set-cookie"].lower().split("; ")
    assert {"httponly", "samesite=lax"} <= set(flags)
    assert ("secure" in flags) == (scheme == "https")


def test_a_read_key_is_offered_nothing_that_it_may_not_do(client, context, fit):
    sign_in(client, context, "read")
    for address in ("/", f"/fits/{fit['id']}", f"/datasets/{fit['dataset_id']}"):
        actions = re.findall(r'method="post" action="([^"]*)', client.get(address).text)
        assert actions == ["/sign-out"]


def test_a_refused_setting_is_shown_beside_its_control_with_the_rest_kept(client, fit):
    address = f"/datasets/{fit['dataset_id']}/fits"
    reply = client.post(address, data={"threshold": "170", "seed": "42", "method": "lasso"})
    assert reply.status_code == 422
    assert re.search(r'name="threshold"[^>]*aria-invalid="true" value="170"', reply.text)
    assert re.search(r'name="seed"[^>]*value="42"', reply.text)
    assert "Give a percentage" in reply.text
    assert 'value="lasso" selected' in reply.text

    queued = client.post(address, data={"threshold": "70", "last": "80", "seed": ""})
    stored = client.get(f"/v1{queued.url.path}").json()
    assert (stored["settings"]["threshold"], stored["n_products"]) == (0.7, 80)
    assert "Waiting for a worker" in queued.text


def test_comparing_methods_twice_fits_them_once(client, fit):
    address = f"/fits/{fit['id']}/methods"
    first, second = (client.post(address, data={"method": ["lasso"]}) for _ in range(2))
    assert first.url == second.url
    assert len(client.get("/v1/fits").json()["items"]) == 2
    assert "Tick at least one" in client.post(address).text


def test_one_ticked_fit_is_too_few_to_compare_and_stays_ticked(client, fit):
    reply = client.get("/fits/comparison", params={"fit": fit["id"]})
    assert "Tick from 2 to 6" in reply.text
    assert re.search(rf'value="{fit["id"]}"[^>]* checked', reply.text)


def test_deleting_a_fit_keeps_its_dataset_until_that_is_deleted(client, fit):
    assert "No fits yet" in client.post(f"/fits/{fit['id']}/delete").text
    assert fit["dataset_id"] in client.get("/datasets").text
    assert "No datasets yet" in client.post(f"/datasets/{fit['dataset_id']}/delete").text


def test_the_report_waits_for_a_result_and_needs_no_cause(client, run_jobs):
    body = lines.as_arrays(*lines.simulate(effect=0), name='Línea "2"\\')
    fit = lines.start_fit(client, body, resamples=0)
    address = f"/v1/fits/{fit['id']}/report"
    assert client.get(address).json()["code"] == "fit_has_no_result"
    run_jobs()
    reply = client.get(address)
    assert "No cause found" in reply.text
    assert fit["id"] in reply.text
    assert reply.headers["content-disposition"].endswith("UTF-8''L%C3%ADnea-2-report.html")
