"""The OpenAPI document, with the refusals that FastAPI cannot infer."""

from functools import cache
from typing import Any

from fastapi import FastAPI

from linecause.service.basis.problems import ProblemDocument, problem_responses
from linecause.service.datasets import bodies
from linecause.service.keys import policy

_REQUEST_ID = {
    "name": "X-Request-Id",
    "in": "header",
    "required": False,
    "description": "Your own id for this request in the log.",
    "schema": {"type": "string"},
}


def install(app: FastAPI) -> None:
    inferred = app.openapi
    app.openapi = cache(lambda: _completed(inferred()))  # type: ignore[method-assign]


def _completed(schema: dict[str, Any]) -> dict[str, Any]:
    models = schema["components"]["schemas"]
    models[ProblemDocument.__name__] = ProblemDocument.model_json_schema()
    models.update(bodies.SCHEMAS)
    for name in ("HTTPValidationError", "ValidationError"):
        models.pop(name, None)
    for path, operations in schema["paths"].items():
        for operation in operations.values():
            responses = operation["responses"]
            if "422" in responses:
                responses["422"] = problem_responses(422)[422]
            for reply in responses.values():
                _describe_files(reply.get("content", {}))
            # openapi-python-client 0.29 leaves out an import where there are several kinds of
            # body and no optional parameter. Every route takes this one.
            if len(operation.get("requestBody", {}).get("content", ())) > 1:
                operation.setdefault("parameters", []).append(_REQUEST_ID)
            implied = [400, 413] if "requestBody" in operation else []
            implied += [503] if path.startswith("/v1/") else []
            for status, reply in problem_responses(*implied).items():
                responses.setdefault(str(status), reply)
    policy.document(schema)
    return schema


def _describe_files(content: dict[str, Any]) -> None:
    """A generated client returns nothing for a reply with no schema, or of an unknown type."""
    for media_type, described in list(content.items()):
        if "schema" in described or media_type == "text/event-stream":
            continue
        if media_type.startswith("text/"):
            described["schema"] = {"type": "string"}
        else:
            described["schema"] = {"type": "string", "format": "binary"}
            content.setdefault("application/octet-stream", described)
