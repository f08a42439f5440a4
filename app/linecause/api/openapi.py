"""The OpenAPI document, with the refusals that FastAPI cannot infer."""

from functools import cache
from typing import Any

from fastapi import FastAPI

from linecause.service.basis.problems import ProblemDocument, problem_responses
from linecause.service.keys import policy


def install(app: FastAPI) -> None:
    inferred = app.openapi
    app.openapi = cache(lambda: _completed(inferred()))  # type: ignore[method-assign]


def _completed(schema: dict[str, Any]) -> dict[str, Any]:
    models = schema["components"]["schemas"]
    models[ProblemDocument.__name__] = ProblemDocument.model_json_schema()
    for name in ("HTTPValidationError", "ValidationError"):
        models.pop(name, None)
    for path, operations in schema["paths"].items():
        for operation in operations.values():
            responses = operation["responses"]
            if "422" in responses:
                responses["422"] = problem_responses(422)[422]
            implied = [400, 413] if "requestBody" in operation else []
            implied += [503] if path.startswith("/v1/") else []
            for status, reply in problem_responses(*implied).items():
                responses.setdefault(str(status), reply)
    policy.document(schema)
    return schema
