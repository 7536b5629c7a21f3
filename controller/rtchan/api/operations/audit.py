"""Checking that the switches' tables hold the rules that the channels need."""

from pydantic import Field
from typing_extensions import TypedDict

from rtchan.api.access import OPERATORS
from rtchan.api.inputs import Arguments
from rtchan.api.operation import Call, operation


class Audit(Arguments):
    """Whether an audit only reports, or also repairs."""

    fix: bool = Field(False, description="Whether to put right what differs.")


class AuditJson(TypedDict):
    """What the audit put right, and what is still wrong, with one line for each."""

    fixed: list[str]
    problems: list[str]


@operation("audit", OPERATORS)
def audit(call: Call, arguments: Audit) -> AuditJson:
    """Find missing, altered and stray rules, and switches that cannot be read."""
    found = call.controller.audit(fix=arguments.fix)
    problems = call.controller.audit(fix=False) if arguments.fix and found else found
    left = set(problems)
    return {"fixed": [line for line in found if line not in left], "problems": problems}
