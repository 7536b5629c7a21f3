"""The public surface, a fact on each line, read off the product.

After a deliberate addition: `python -m tests.surface > tests/surface.txt`.
"""

import ast
import inspect
import json
import re
import tempfile
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace
from typing import get_type_hints

import click
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

import rtchan
from rtchan.api import metrics, openapi
from rtchan.cli import status
from rtchan.client.option_types import ModifyOptions, RequestOptions
from rtchan.formats import settings
from rtchan.formats.network import builtin
from rtchan.formats.network.files import ready_networks
from rtchan.formats.network.schema import schema_text
from rtchan.formats.requests import header, options
from rtchan.lab.doctor import Finding
from rtchan.plugins import catalog
from rtchan.reproduce.frame import Claim
from rtchan.routing import settings as router_settings
from rtchan.routing.own import calling, question
from tests.api.served import ROOT, serve
from tests.cli.commands import COMMANDS

LISTING = Path(__file__).with_suffix(".txt")

ROWS = """source,destination,rate,deadline,protect,partial,lease,duration
h1,h2,600Mbps,1s,,,,1h
h1,h2,600Mbps,1s,,,,
h2,h3,1Mbps,1us,,,,
h2,h3,1Mbps,1s,yes,,1h,
h3,h1 h2 h4@1us,1Mbps,1s,,yes,,
"""
_ASK = "--from h1 --rate 1Mbps --deadline 1s"
REPORTS = [
    "check ring:4 rows.csv",
    "import edges.txt",
    "import demands.txt --requests streams.csv",
    "plan ring:4 rows.csv --explain",
    "simulate ring:4 rows.csv --effort 0.01",
    "compare ring:4 rows.csv --router default",
    "sweep ring:4 kinds.csv --load 1 --runs 2 --arrivals 5",
    f"request h2,h3 {_ASK}",
    f"run h4 {_ASK} --dry-run true",
    *("list", "show c1", "modify c1 --rate 2Mbps", "join c1 h4", "leave c1 h4", "top", "schedule"),
    "apply rows.csv --dry-run",
    *("release c1", "events", "cluster", "audit", "drain s3", "undrain s3"),
    *("token create video --hosts h1", "token list", "token revoke video"),
    "limit h1 --max-rate 1Mbps --max-channels 1 --horizon 1h --accept-from h2",
    *("backup monday.db", "restore monday.db"),
]
"""A line for each command that takes --json, in an order in which they succeed."""

_OFFLINE = {"check", "import", "plan", "simulate", "compare", "sweep"}
_KINDS = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer"}
_BY_NAME = {"bounds_ns", "deadlines_ns", "addresses", "network"}
"""Their keys are hosts, or those of a network file."""

EVENTS = """admitted moved modified joined left installed started ended removed broken repaired
    failed_over unprotected protected link_down link_up switch_connected switch_lost host_found
    drained undrained mended leader warning cut_off rejoined"""

COSTLY_REPORTS = {
    "doctor": ("cli/commands/doctor.py", "usable checks"),
    "prepare": (
        "cli/commands/prepare.py lab/prepare.py",
        "restored ports bridge port rate_bps delay_ns rate_from",
    ),
    "lab status": (
        "lab/status.py",
        """up starting network datapath switches hosts links rates_bps controllers trouble dashboard
        notes channels links_down""",
    ),
    "reproduce": ("cli/commands/reproduce.py", "paper seed quick claims holds files"),
    "probe": (
        "lab/probe/measure.py",
        """id source held channels destinations best_effort out_of_cpu notes host sent received lost
        duplicates reordered p50_ns p99_ns max_ns jitter_ns bound_ns late""",
    ),
}
"""Commands that need root or a long run. Like the events, their keys are only looked for in the
code that writes them, which notices one that goes but not one that comes."""


def sources(patterns):
    package = ROOT / "controller" / "rtchan"
    return "".join(p.read_text("utf-8") for each in patterns.split() for p in package.glob(each))


def written_lines():
    for name, (files, keys) in COSTLY_REPORTS.items():
        code = sources(files)
        yield from (f"rtchan {name} --json has {key}" for key in keys.split() if f'"{key}"' in code)
    yield from (f"rtchan doctor --json has {key}" for key in Finding._fields)
    yield from (f"rtchan reproduce --json has {field.name}" for field in fields(Claim))
    code = sources("service/**/*.py live/**/*.py")
    yield from (f"event {name}" for name in EVENTS.split() if f'"{name}"' in code)


def command_lines():
    for name, command in COMMANDS.items():
        yield (prefix := f"rtchan {name}".strip())
        place = 0
        for each in command.params:
            if isinstance(each, click.Argument):
                place += 1
                need = "required" if each.required else "optional"
                names = [f"argument {place}, {need}{', many' * (each.nargs < 0)}"]
            else:
                names = [flag + ("" if each.is_flag else " VALUE") for flag in each.opts]
            yield from (f"{prefix} {flag}" for flag in names)
            if name in ("probe", "release") and names == ["argument 1, optional, many"]:
                yield f"{prefix} argument 1, required"  # one id is still a valid call
            if type(each.default) in (str, int, float):
                yield f"{prefix} {names[-1]} is by default {each.default}"
            for choice in getattr(each.type, "choices", ()):
                yield f"{prefix} {names[-1]} may be {choice}"
    for name in filter(str.isupper, dir(status)):
        yield f"exit status {getattr(status, name)}: {name.lower().replace('_', ' ')}"


def key_lines(value, path, depth=9):
    if value is not None:
        yield f"{path}: {_KINDS.get(type(value), 'number')}"
    if isinstance(value, list):
        for item in value:
            yield from key_lines(item, f"{path}[]", depth)
    elif isinstance(value, dict) and depth and path.rpartition(".")[2] not in _BY_NAME:
        for key, item in value.items():
            yield from key_lines(item, f"{path}.{key}", depth - 1)


def name_of(line):
    return max((name for name in COMMANDS if line.startswith(name)), key=len)


def report_lines(served):
    """Below their first level, a controller's replies are pinned by the API's schemas."""

    def run(line):
        with tempfile.TemporaryDirectory() as state:
            env = served.env | {"RTCHAN_TOKEN": served.token, "RTCHAN_STORE": None}
            env |= {"RTCHAN_STATE": state} if line.startswith("restore") else {}
            words = [str(folder / w) if "." in w and w[0].isalpha() else w for w in line.split()]
            return CliRunner().invoke(COMMANDS[""], words, env=env, catch_exceptions=False).stdout

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "rows.csv").write_text(ROWS)
        (folder / "kinds.csv").write_text(
            "source,destination,rate,deadline,duration\n*,*,1Mbps,1s,1s"
        )
        (folder / "edges.txt").write_text("a b\n")
        (folder / "demands.txt").write_text("NODES (\na\nb\n)\nDEMANDS (\nd ( a b ) 1 1\n)")
        for line in REPORTS:
            name = name_of(line)
            printed = json.loads(run(line.replace(name, f"{name} --json", 1)))
            yield from key_lines(printed, f"rtchan {name} --json $", 9 if name in _OFFLINE else 1)
        with_csv = ("plan", "compare", "sweep", "apply")
        for line in (each for each in REPORTS if name_of(each) in with_csv):
            name, head = name_of(line), run(f"{line} --csv -").splitlines()[0]
            for place, column in enumerate(head.split(","), 1):
                yield f"rtchan {name} --csv column {place:02}: {column}"


def _kind(schema):
    if "$ref" in schema:
        return schema["$ref"].rpartition("/")[2]
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(map(_kind, schema["anyOf"])))
    inner = schema.get("items") or schema.get("additionalProperties")
    kind = schema.get("type", "one of its values")
    kind = " or ".join(kind) if isinstance(kind, list) else kind
    return f"{kind} of {_kind(inner)}" if inner else kind


def _field_lines(path, schema, is_required):
    yield f"{path}: {_kind(schema)}{', required' * is_required}"
    for each in (schema, *schema.get("anyOf", ())):
        for value in each.get("enum", [each["const"]] if "const" in each else []):
            yield f"{path} may be {value}"
    if schema.get("default") not in (None, [], {}):
        yield f"{path} is by default {json.dumps(schema['default'])}"


def _object_lines(prefix, schema):
    for key, field in schema.get("properties", {}).items():
        yield from _field_lines(prefix + key, field, key in schema.get("required", ()))


def api_lines():
    document = openapi.document()
    for path, methods in document["paths"].items():
        for method, entry in methods.items():
            route = f"http {path} {method.upper()}"
            yield f"{route} {entry.get('operationId', '')}".strip()
            for roles in re.findall(r"Roles: (.*)\.", entry.get("description", "")):
                yield f"{route} is for {roles}"
            for each in entry.get("parameters", ()):
                name = f"{route} {each['in']} {each['name']}"
                yield from _field_lines(name, each["schema"], each.get("required", False))
            for body in entry.get("requestBody", {}).get("content", {}).values():
                yield from _object_lines(f"{route} body ", body["schema"])
            for code, response in entry["responses"].items():
                if "$ref" in response:
                    yield f"http error {code}: {_kind(response)}"
                for media, body in response.get("content", {}).items():
                    yield f"{route} gives {code}: {_kind(body['schema']) if body else media}"
    for name, schema in document["components"]["schemas"].items():
        yield from _object_lines(f"json {name}.", schema)


def metric_lines(served):
    election = SimpleNamespace(members={}, term=None)
    member = SimpleNamespace(store=SimpleNamespace(election=election), trouble="", is_leading=True)
    text = served.http("GET", "/metrics").body
    for family in (*text_string_to_metric_families(text), *metrics._cluster(member)):
        if family.name.startswith("rtchan_") and not family.name.endswith("_created"):
            name = family.name + "_total" * (family.type == "counter")
            yield f"metric {name}: {family.type}"
            for sample in family.samples:
                yield from (f"metric {name} label {key}" for key in sample.labels.keys() - {"le"})


def setting_lines():
    yield from (f"setting [rtchan] {name}" for name in settings.NAMES)
    names = {
        *re.findall(r"RTCHAN_[A-Z_]+", sources("**/*.py")),
        *map("RTCHAN_{}".format, settings.NAMES),
    }
    private = {"RTCHAN_LAB", "RTCHAN_COMPLETE"}
    yield from (f"environment {name.upper()}" for name in names - private)
    yield from (f"router setting {name}" for name in router_settings.NAMES)
    yield f"entry-point group {catalog.ENTRY_POINTS}"
    yield from (f"own router's request.{key}" for key in question.RouteRequest._fields)
    yield from (f"own router's edge has {key}" for key in question.Edge._fields[2:])
    nodes = calling._nodes(question.Question(None, [], ["h1"], []))
    yield from (f"own router's node has {key}" for key in nodes["h1"])


def file_lines():
    schema = json.loads(schema_text())
    yield from _object_lines("network file ", schema)
    parts = {name: schema["definitions"][name] for name in ("switch", "host", "class")}
    parts["link"] = schema["properties"]["links"]["items"]["anyOf"][1]
    for name, part in parts.items():
        yield from (f"network file, of a {name}: {key}" for key in part["properties"])
    yield from (f"built-in network {name}" for name in (*builtin.EXAMPLES, *ready_networks()))
    yield from (f"request table column {name}" for name in (*options.OPTIONS, "at", "end"))
    for spelling, name in header._SPELLINGS.items():
        if spelling != name.replace("_", ""):
            yield f"request table column {name} may be called {spelling}"


_ADDED_KEYWORDS = {"plan": ("router", "router_settings")}
"""Each has a line of its own, so that the line of the signature without them stays."""


def _signature(function):
    signature = inspect.signature(function)
    hidden = ("self", *_ADDED_KEYWORDS.get(function.__name__, ()))
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name not in hidden
    ]
    return inspect.Signature(bare)


def python_lines():
    details = {"rate_bps": 1, "burst_bytes": 1}
    made = {
        "Client": rtchan.Client("in-band"),
        "HeldChannel": rtchan.HeldChannel(None, details, print),
        "Refused": rtchan.Refused({"reason": "rate", "would_fit": {}}),
    }
    for name in rtchan.__all__:
        thing, prefix = getattr(rtchan, name), f"python rtchan.{name}"
        yield prefix + str(_signature(thing) if name in ("Client", "channel", "plan") else "")
        for key in _ADDED_KEYWORDS.get(name, ()):
            default = inspect.signature(thing).parameters[key].default
            yield f"python keyword of {name}: {key}={default!r}"
        if inspect.isclass(thing):
            for base in thing.__mro__[1:]:
                if base.__name__ in (*rtchan.__all__, "ValueError"):
                    yield f"{prefix} is a {base.__name__}"
            for key, member in (vars(thing) | vars(made.get(name, Exception()))).items():
                if not key.startswith("_") or key == "__enter__":
                    yield f"{prefix}.{key}{_signature(member) if callable(member) else ''}"
    for name, kind in (("request", RequestOptions), ("modify", ModifyOptions)):
        yield from (f"python option of {name}: {key}" for key in get_type_hints(kind))


def ryu_api_lines():
    """These come from the source, since importing the module would load a framework here."""
    for node in ast.parse(sources("ryu_api.py")).body:
        if isinstance(node, ast.Assign) and node.targets[0].id == "__all__":
            yield from (f"ryu_api {name}" for name in ast.literal_eval(node.value))
        elif isinstance(node, ast.FunctionDef):
            arguments = [it for it in ast.walk(node.args) if isinstance(it, ast.arg)]
            yield from (f"ryu_api {node.name} takes {it.arg}" for it in arguments)
    event = (
        sources("api/ryu_neighbours.py").partition("class EventChannel")[2].partition("class ")[0]
    )
    yield from (f"ryu_api EventChannel.{key}" for key in re.findall(r"self\.(\w+)", event))


def surface():
    with serve() as served:
        running = [*report_lines(served), *metric_lines(served)]
        for path in ("/", "/openapi.json"):
            running.append(f"http {path} GET gives {served.http('GET', path, token=None).status}")
    fixed = (command_lines, written_lines, api_lines, setting_lines, file_lines, python_lines)
    return sorted({*running, *ryu_api_lines(), *(line for lines in fixed for line in lines())})


if __name__ == "__main__":
    print("\n".join(surface()))
