"""Which URLs a webhook may be sent to."""

from collections.abc import Collection

import httpx

_DEFAULT_PORTS = {"http": 80, "https": 443}


def refusal(url: str, listed_hosts: Collection[str]) -> str | None:
    """Why nothing may be sent to `url`, or None if it may. Resolves no name.

    An entry of `listed_hosts` is `host`, for any port, or `host:port`.
    """
    try:
        # The parser that will send the request, so that no spelling means two things.
        parsed = httpx.URL(url)
    except (httpx.InvalidURL, ValueError):
        return "The URL cannot be read."
    if parsed.scheme not in _DEFAULT_PORTS or not parsed.raw_host:
        return "The URL must begin with http:// or https:// and a host."
    if parsed.userinfo:
        return "The URL must not hold a user name or password; the signature identifies the sender."
    port = _DEFAULT_PORTS[parsed.scheme] if parsed.port is None else parsed.port
    if not 0 < port < 65536:
        return f"The URL's port must be from 1 to 65535, not {port}."
    host = parsed.raw_host.decode().lower()
    if ":" in host:
        host = f"[{host}]"
    if {host, f"{host}:{port}"}.isdisjoint(entry.lower() for entry in listed_hosts):
        return f"The operator has not listed {host}:{port} in LINECAUSE_WEBHOOK_HOSTS."
    return None
