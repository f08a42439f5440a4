import pytest

from linecause.service.webhooks.destinations import refusal

LISTED = ["MES.example", "hooks.example:8443", "secure.example:443", "[::1]:9000"]


@pytest.mark.parametrize(
    "url",
    [
        "https://mes.example/hook?line=2",
        "http://Mes.Example:81/",
        "https://hooks.example:8443/a",
        "https://secure.example/",
        "http://[::1]:9000/",
    ],
)
def test_a_listed_host_is_allowed(url):
    assert refusal(url, LISTED) is None
    assert "LINECAUSE_WEBHOOK_HOSTS" in refusal(url, [])


@pytest.mark.parametrize(
    ("url", "reason"),
    [
        ("https://other.example/", "not listed other.example:443"),
        ("https://mes.example.other.example/", "not listed"),
        ("https://sub.mes.example/", "not listed"),
        ("https://other.example/mes.example", "not listed"),
        ("https://other.example#@mes.example", "not listed"),
        ("https://hooks.example/", "not listed hooks.example:443"),
        ("http://secure.example/", "not listed secure.example:80"),
        ("https://mes.example@other.example/", "user name"),
        ("ftp://mes.example/", "http://"),
        ("mes.example/hook", "http://"),
        ("http://mes.example:99999/", "port"),
        ("http://mes.example/\n", "cannot be read"),
    ],
)
def test_any_other_url_is_refused_with_its_reason(url, reason):
    assert reason in refusal(url, LISTED)
