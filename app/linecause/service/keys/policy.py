"""Which scope each request needs, and how the OpenAPI document says so.

The rule goes by method, so a new route is closed until it is named here.
"""

import re
from typing import Any

from linecause.service.basis.problems import problem_responses
from linecause.service.keys.models import Scope

HEALTH_PATHS = ("/healthz", "/readyz")
METRICS_PATH = "/metrics"
SIGN_IN_PATH = "/sign-in"
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_READING_POSTS = re.compile(
    r"/v1/datasets/preview|/v1/(fits|monitors)/[^/]+/scores|/v1/fits/[^/]+/what-if|/sign-out"
)


def scope_needed(method: str, path: str) -> Scope | None:
    """None where no key is needed."""
    if path in (*HEALTH_PATHS, SIGN_IN_PATH) or path.startswith("/static/"):
        return None
    if path.startswith("/v1/webhooks"):
        return "admin"
    return "write" if writes(method, path) else "read"


def writes(method: str, path: str) -> bool:
    return not (method in SAFE_METHODS or (method == "POST" and _READING_POSTS.fullmatch(path)))


def document(schema: dict[str, Any]) -> None:
    """Add the key, each operation's scope and the guard's refusals to an OpenAPI document."""
    schema.setdefault("components", {})["securitySchemes"] = {
        "key": {
            "type": "http",
            "scheme": "bearer",
            "description": "Made by `linecause keys create`. Needed once any key exists.",
        }
    }
    refusals = {str(status): reply for status, reply in problem_responses(401, 403, 429).items()}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            if scope := scope_needed(method.upper(), path):
                operation["security"] = [{"key": [scope]}]
                operation["responses"] = dict(sorted((refusals | operation["responses"]).items()))
