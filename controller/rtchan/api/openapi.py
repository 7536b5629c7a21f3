"""The OpenAPI document, made from the operations' annotations and docstrings."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, Literal

from pydantic import TypeAdapter

from rtchan.api.errors import REFUSED, STATUSES
from rtchan.api.operation import Operation
from rtchan.api.operations import OPERATIONS
from rtchan.model.request import MAX_KEY_LENGTH
from rtchan.protocol.routes import EVENT_STREAM, METHODS_WITH_BODY
from rtchan.protocol.shapes import ErrorJson, RefusalJson
from rtchan.routing.registry import ROUTERS

_MODE: Literal["serialization"] = "serialization"
_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat with the same key gets the first reply and changes nothing.",
    "schema": {"type": "string", "minLength": 1, "maxLength": MAX_KEY_LENGTH},
}


def document(own_routers: Sequence[str] = ()) -> dict[str, Any]:
    """The whole document. A request may name `own_routers` beside the built-in ones."""
    kinds = {"error": ErrorJson, "refusal": RefusalJson}
    kinds |= {name: operation.result for name, operation in OPERATIONS.items()}
    found, shared = TypeAdapter.json_schemas(
        [(name, _MODE, TypeAdapter(kind)) for name, kind in kinds.items()],
        ref_template="#/components/schemas/{model}",
    )
    schemas = {name: schema for (name, _), schema in found.items()}
    errors = {
        str(status): {"$ref": f"#/components/responses/{reason}"}
        for reason, status in STATUSES.items()
        if reason != "bad_method"
    }
    paths: dict[str, dict[str, Any]] = {}
    for name, operation in OPERATIONS.items():
        responses = {str(operation.status): _response("Done.", schemas[name]), **errors}
        if operation.may_refuse and "dry_run" in operation.arguments.model_fields:
            either = {"anyOf": [schemas[name], schemas["refusal"]]}
            responses["200"] = _response("Done, or the answer to a dry run.", either)
        if operation.may_refuse:
            responses[str(REFUSED)] = _response("Refused.", schemas["refusal"])
        entry = _entry(operation) | {"responses": responses}
        paths.setdefault(operation.path, {})[operation.method.lower()] = entry
    request, table = (
        paths[OPERATIONS[name].path]["post"]["requestBody"]["content"]["application/json"]["schema"]
        for name in ("request", "apply")
    )
    # Pydantic's reference to the row would lead nowhere in this document.
    table["properties"]["rows"]["items"] = row = table.pop("$defs")["TableRow"]
    for schema in (request, row):
        schema["properties"]["router"]["enum"] = [*ROUTERS, *own_routers]
    paths[EVENT_STREAM] = _plain(
        "Server-sent events, each as /v1/events lists it. Resumes after Last-Event-ID.",
        "text/event-stream",
        errors,
    )
    paths["/metrics"] = _plain("Prometheus metrics.", "text/plain", errors)
    paths["/healthz"] = _plain("Whether requests can be served.", "application/json", errors)
    paths["/healthz"]["get"]["security"] = []
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "rtchan",
            "version": version("rtchan"),
            "description": "Real-time channels: a rate and a deadline, now or later.",
        },
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": shared["$defs"],
            "responses": {
                reason: _response(f"The error `{reason}`.", schemas["error"]) for reason in STATUSES
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _entry(operation: Operation) -> dict[str, Any]:
    """The document's entry for an operation, all but its responses."""
    schema = operation.arguments.model_json_schema()
    fields, required = schema["properties"], schema.get("required", [])
    has_body = operation.method in METHODS_WITH_BODY
    parameters: list[dict[str, Any]] = [_KEY] if operation.changes else []
    for name in list(fields):
        in_path = f"{{{name}}}" in operation.path
        if in_path or not has_body:
            parameters.append(
                {
                    "name": name,
                    "in": "path" if in_path else "query",
                    "required": name in required,
                    "schema": _not_null(fields.pop(name)),
                }
            )
    summary, _, details = operation.description.partition("\n\n")
    roles = ", ".join(sorted(operation.roles - {"host"}))
    entry: dict[str, Any] = {
        "operationId": operation.name,
        "summary": summary,
        "description": f"{details}\n\nRoles: {roles}.".strip(),
        "parameters": parameters,
    }
    if fields:
        schema["required"] = [name for name in required if name in fields]
        entry["requestBody"] = {
            "required": bool(schema["required"]),
            "content": {"application/json": {"schema": schema}},
        }
    return entry


def _not_null(schema: dict[str, Any]) -> dict[str, Any]:
    """Remove null from a parameter's schema, as a query string can only leave the parameter out."""
    if "anyOf" not in schema:
        return schema
    rest = {word: value for word, value in schema.items() if word not in ("anyOf", "default")}
    return {**schema["anyOf"][0], **rest}


def _response(description: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _plain(summary: str, media_type: str, errors: dict[str, Any]) -> dict[str, Any]:
    """The entry for a GET route that is not an operation, such as /metrics."""
    done = {"description": "Done.", "content": {media_type: {}}}
    return {"get": {"summary": summary, "responses": {"200": done, **errors}}}
