"""The network file's JSON Schema, for editors. It knows shapes; only the reader checks meaning."""

import json
from collections.abc import Mapping
from typing import Any

from rtchan.formats.network import fields
from rtchan.model.network import MAX_CLASSES

_Schema = dict[str, Any]


def schema_text() -> str:
    name = {"$ref": "#/definitions/name"}
    ends = _list(name, 2, 2)
    ports = _list(fields.PORT_NUMBER.schema, 2, 2) | {"description": "At each end; 0 is any."}
    link = _map(fields.LINK_FIELDS, ends=ends, ports=ports) | {"required": ["ends"]}
    classes = _list({"$ref": "#/definitions/class"}, 1, MAX_CLASSES)
    sections = {
        "$schema": {"type": "string"},
        "link": _map(fields.LINK_FIELDS) | {"description": "Every link, unless it says otherwise."},
        "switch": _map(fields.SWITCH_FIELDS) | {"description": "Every switch, likewise."},
        "classes": classes | {"description": "Of every switch port; highest priority first."},
        "host_classes": classes | {"description": "Of every host's uplink."},
        "switches": _named("switch", fields.MAX_SWITCHES),
        "hosts": _named("host", fields.MAX_HOSTS),
        "links": _list({"anyOf": [ends, link]}, 0, fields.MAX_LINKS),
    }
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "rtchan network file",
        **_map(fields.NETWORK_FIELDS, **sections),
        "required": ["switches", "hosts", "links"],
        "definitions": {
            "name": fields.NAME.schema,
            "switch": _map(fields.ONE_SWITCH_FIELDS) | {"type": ["object", "null"]},
            "host": _map(fields.HOST_FIELDS) | {"type": ["object", "null"]},
            "class": _map(fields.CLASS_FIELDS),
        },
    }
    return json.dumps(schema, indent=2) + "\n"


def _map(table: Mapping[str, fields.Field], **others: _Schema) -> _Schema:
    keys = {key: {"description": field.about, **field.kind.schema} for key, field in table.items()}
    return {"type": "object", "properties": keys | others, "additionalProperties": False}


def _list(item: Mapping[str, object], least: int, most: int) -> _Schema:
    return {"type": "array", "items": item, "minItems": least, "maxItems": most}


def _named(kind: str, most: int) -> _Schema:
    """The schema of the switches or the hosts: a map by name, or a list of names and such maps."""
    by_name = {"type": "object", "additionalProperties": {"$ref": f"#/definitions/{kind}"}}
    return {
        "anyOf": [_list({"anyOf": [{"$ref": "#/definitions/name"}, by_name]}, 0, most), by_name]
    }
