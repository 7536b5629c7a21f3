"""Answers hosts' datagrams. They carry no token: the port that one came in by names its host."""

import time
from collections import OrderedDict, defaultdict
from typing import NamedTuple

from rtchan.api.dispatch import Dispatcher
from rtchan.api.errors import ApiError, error_reply
from rtchan.model.errors import InputError, RtchanError
from rtchan.protocol import in_band
from rtchan.protocol.in_band import Answer, MalformedQuestionError, Question

_KEPT_PER_HOST = 16
_KEPT_SECONDS = 30


class _LongReply(NamedTuple):
    parts: list[bytes]
    made_s: float


class InBand:
    """Serves the operations to hosts, and keeps each long reply while its parts are fetched."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._working: set[tuple[str, str]] = set()
        self._long: dict[str, OrderedDict[str, _LongReply]] = defaultdict(OrderedDict)

    def answer(self, host: str, datagram: bytes) -> bytes:
        """The datagram that answers this one from `host`. It never raises.

        A change blocks until the switches have confirmed it. A repeat that comes meanwhile is told
        that the controller is still at work.
        """
        try:
            question = in_band.decode_question(datagram)
        except MalformedQuestionError as error:
            return _error(error.question_id, error)
        if (host, question.id) in self._working:
            return in_band.encode_answer(Answer(question.id, 0, 0, b""))
        try:
            parts = self._kept(host, question) or self._ask(host, question)
        except RtchanError as error:
            return _error(question.id, error)
        if not 0 <= question.part < len(parts):
            return _error(question.id, InputError(f"this reply has only {len(parts)} parts"))
        answer = Answer(question.id, question.part, len(parts), parts[question.part])
        return in_band.encode_answer(answer)

    def _kept(self, host: str, question: Question) -> list[bytes] | None:
        """The parts of an earlier long reply to this question, or None if it must be asked anew."""
        kept = self._long[host].get(question.id)
        if kept and time.monotonic() - kept.made_s < _KEPT_SECONDS:
            self._long[host][question.id] = kept._replace(made_s=time.monotonic())
            return kept.parts
        if question.part:
            raise ApiError("unavailable", "the rest of the reply is no longer kept; ask again")
        return None

    def _ask(self, host: str, question: Question) -> list[bytes]:
        caller = self._dispatcher.access.host(host)
        self._working.add((host, question.id))
        try:
            reply = self._dispatcher.call(
                caller, question.operation, question.arguments, question.id
            )
        finally:
            self._working.discard((host, question.id))
        parts = in_band.split(reply.body)
        if len(parts) > in_band.MAX_PARTS:
            raise ApiError("too_large", "the reply is too long to send in-band; ask over HTTP")
        if len(parts) > 1:
            kept = self._long[host]
            kept[question.id] = _LongReply(parts, time.monotonic())
            if len(kept) > _KEPT_PER_HOST:
                kept.popitem(last=False)
        return parts


def refusal_of(datagram: bytes, error: RtchanError) -> bytes:
    """The datagram that answers one whose sender may not ask at all."""
    try:
        return _error(in_band.decode_question(datagram).id, error)
    except MalformedQuestionError as malformed:
        return _error(malformed.question_id, error)


def _error(question_id: str | None, error: RtchanError) -> bytes:
    body = in_band.compact(error_reply(error).body)
    return in_band.encode_answer(Answer(question_id, 0, 1, body))
