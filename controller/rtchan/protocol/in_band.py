"""The in-band protocol: one UDP datagram asks, and one answers.

A question is a JSON object: `{"version": 1, "id": "9f3c", "operation": "show", "arguments": {}}`.
An answer is a line of JSON, `{"id": "9f3c", "part": 0, "parts": 1}`, and then the reply that HTTP
would give. A reply too long for one datagram is compressed and split, and the client asks for each
further part by repeating its question with `"part": N`. So the controller never sends more
datagrams than it receives, and a slow control rate paces the client.
"""

import json
import zlib
from typing import Any, NamedTuple

from rtchan.model.errors import InputError, quoted
from rtchan.model.marking import CONTROLLER_IP

ADDRESS = CONTROLLER_IP
VERSION = 1
MAX_BYTES = 1400
MAX_ID_LENGTH = 64
MAX_PARTS = 1000

_PART_BYTES = MAX_BYTES - 120


class Question(NamedTuple):
    """What a host's datagram asks: an operation, and which part of the reply it wants.

    A retry has the same `id`, which serves as its idempotency key.
    """

    id: str
    operation: str
    arguments: dict[str, Any]
    part: int = 0


class Answer(NamedTuple):
    """The controller's datagram, which carries one part of a reply."""

    id: str | None
    """The question's id, or None if the question was so broken that it had none."""
    part: int
    parts: int
    """How many parts the reply has. 0 says that the controller is still at work on it."""
    body: bytes


class MalformedQuestionError(InputError):
    """A datagram is not a valid question. `question_id` is its id, if that could be read."""

    def __init__(self, message: str, question_id: str | None = None) -> None:
        super().__init__(message)
        self.question_id = question_id


def compact(value: object) -> bytes:
    """The value as JSON without spaces."""
    return json.dumps(value, separators=(",", ":")).encode()


def encode_question(question: Question) -> bytes:
    datagram = compact({"version": VERSION, **question._asdict()})
    if len(datagram) > MAX_BYTES:
        raise InputError(
            f"this request takes {len(datagram)} bytes, and one datagram holds {MAX_BYTES};"
            " name fewer destinations and add the others with `rtchan join`"
        )
    return datagram


def decode_question(datagram: bytes) -> Question:
    if len(datagram) > MAX_BYTES:
        raise MalformedQuestionError(f"the datagram is over the limit of {MAX_BYTES} bytes")
    try:
        fields = json.loads(datagram)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise MalformedQuestionError("the datagram is not a JSON object")
    name = fields.get("id")
    if not (isinstance(name, str) and len(name) <= MAX_ID_LENGTH and _is_word(name)):
        raise MalformedQuestionError(
            f"the datagram needs an id of 1 to {MAX_ID_LENGTH} letters, digits and hyphens"
        )
    if fields.get("version") != VERSION:
        raise MalformedQuestionError(
            f"this controller speaks version {VERSION}, not {quoted(fields.get('version'))}", name
        )
    question = Question(
        name, fields.get("operation", ""), fields.get("arguments", {}), fields.get("part", 0)
    )
    for field, kind, word in (
        ("operation", str, "a name"),
        ("arguments", dict, "an object"),
        ("part", int, "a whole number"),
    ):
        if type(getattr(question, field)) is not kind:
            raise MalformedQuestionError(f"the datagram's {field} must be {word}", name)
    return question


def _is_word(text: str) -> bool:
    return text.isascii() and text.replace("-", "").isalnum()


def split(reply: object) -> list[bytes]:
    """Cut a reply into parts that each fit in a datagram. A long reply is compressed first."""
    body = compact(reply)
    if len(body) <= _PART_BYTES:
        return [body]
    body = zlib.compress(body)
    return [body[at : at + _PART_BYTES] for at in range(0, len(body), _PART_BYTES)]


def join(parts: list[bytes]) -> Any:
    """Put together the reply that `split` cut up. Raises ValueError if the parts are not one."""
    body = b"".join(parts)
    try:
        # No JSON text starts with zlib's first byte.
        return json.loads(zlib.decompress(body) if body.startswith(b"x") else body)
    except zlib.error as error:
        raise ValueError(str(error)) from None


def encode_answer(answer: Answer) -> bytes:
    head = compact({"id": answer.id, "part": answer.part, "parts": answer.parts})
    return head + b"\n" + answer.body


def decode_answer(datagram: bytes) -> Answer | None:
    """The answer in a datagram, or None if the datagram is not one."""
    head, _, body = datagram.partition(b"\n")
    try:
        fields = json.loads(head)
        return Answer(fields["id"], int(fields["part"]), int(fields["parts"]), body)
    except (ValueError, KeyError, TypeError):
        return None
