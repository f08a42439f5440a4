"""Telling this machine's own callers and pages from foreign ones."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

from starlette.requests import HTTPConnection

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::[0-9]{1,5})?")


def names_loopback(host_header: str) -> bool:
    """False for any other name, whatever it resolves to: a web page can point its own at us."""
    match = _HOST.fullmatch(host_header.lower())
    if match is None:
        return False
    name = match["v6"] or match["name"]
    address = _address(name)
    return name == "localhost" or (address is not None and address.is_loopback)


def is_remote(request: HTTPConnection) -> bool:
    """Whether the caller, or the one that a local proxy speaks for, is on another machine."""
    address = _address(request.client.host) if request.client else None
    return address is not None and not address.is_loopback


def is_cross_origin(request: HTTPConnection) -> bool:
    """Whether a browser sent this on behalf of a page that is not ours."""
    origin = request.headers.get("origin")
    # The browser's own word holds even behind a proxy that rewrites Host.
    if origin is None or request.headers.get("sec-fetch-site") == "same-origin":
        return False
    host = request.headers.get("host", "").lower()
    return origin.lower() not in (f"http://{host}", f"https://{host}")


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
