"""The three schedulers. In each, a frame leaves the buffer when its sending starts."""

import math
from collections import deque
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count

from rtchan.sim.packets.buckets import BYTE
from rtchan.sim.packets.stages import Frame


class StrictPriority:
    """Serves the highest class that has a frame, and each class in the order of arrival.

    Each class has a buffer of its own.
    """

    def __init__(self, buffers_bytes: Sequence[int | None]) -> None:
        self.waiting = 0
        self._room = [math.inf if size is None else size for size in buffers_bytes]
        self._classes: list[deque[Frame]] = [deque() for _ in buffers_bytes]

    def put(self, frame: Frame) -> int | None:
        index = frame[0].class_index
        if self._room[index] < frame[1]:
            return None
        self._room[index] -= frame[1]
        self._classes[index].append(frame)
        self.waiting += 1
        return frame[3]

    def take(self, now_ps: int) -> Frame | int:
        for frames in self._classes:
            if frames:
                frame = frames.popleft()
                self._room[frame[0].class_index] += frame[1]
                self.waiting -= 1
                return frame
        return 0


class _SortedQueue:
    """One buffer, served in the order of a tag."""

    def __init__(self, buffer_bytes: int | None) -> None:
        self.waiting = 0
        self._room = math.inf if buffer_bytes is None else buffer_bytes
        self._ready: list[tuple[float, int, Frame]] = []
        self._order = count()

    def _store(self, frame: Frame) -> bool:
        if self._room < frame[1]:
            return False
        self._room -= frame[1]
        self.waiting += 1
        return True

    def _first(self) -> Frame:
        frame = heappop(self._ready)[2]
        self._room += frame[1]
        self.waiting -= 1
        return frame


class EarliestDueDate(_SortedQueue):
    """Sends the frame that is due first, and none before its logical arrival.

    A frame's logical arrival is when it would have come, had every earlier hop used all of its
    time. It is due one link deadline after that.
    """

    def __init__(self, buffer_bytes: int | None) -> None:
        super().__init__(buffer_bytes)
        self._held: list[tuple[int, int, Frame]] = []

    def put(self, frame: Frame) -> int | None:
        if not self._store(frame):
            return None
        logical_ps = frame[2] + frame[0].latest_arrival_ps
        heappush(self._held, (logical_ps, next(self._order), (*frame[:3], logical_ps)))
        return logical_ps

    def take(self, now_ps: int) -> Frame | int:
        while self._held and self._held[0][0] <= now_ps:
            logical_ps, order, frame = heappop(self._held)
            heappush(self._ready, (logical_ps + frame[0].allowed_ps, order, frame))
        return self._first() if self._ready else 0


class WeightedFair(_SortedQueue):
    """Sends frames in the order in which a fluid server would finish them (Parekh and Gallager).

    A channel's weight is its reserved rate. Best effort has `spare_bps`, and always has a frame.
    """

    def __init__(
        self, buffer_bytes: int | None, rate_bps: int, spare_bps: int, flood_bytes: int
    ) -> None:
        super().__init__(buffer_bytes)
        self._rate_bps, self._spare_bps = rate_bps, spare_bps
        self._flood_step = flood_bytes * BYTE / (spare_bps or 1)
        self._virtual = self._flood_start = 0.0
        self._updated_ps = 0.0
        self._busy: dict[str, tuple[float, int]] = {}  # in the fluid server: last tag, weight
        self._busy_bps = 0
        self._finishes: list[tuple[float, str]] = []

    def put(self, frame: Frame) -> int | None:
        stage, size_bytes, _, now_ps = frame
        self._advance(now_ps)
        if not self.waiting:
            self._flood_start = max(self._flood_start, self._virtual)
        if not self._store(frame):
            return None
        start, weight_bps = self._busy.get(stage.channel_id, (self._virtual, 0))
        finish = start + size_bytes * BYTE / stage.rate_bps
        self._busy[stage.channel_id] = finish, stage.rate_bps
        self._busy_bps += stage.rate_bps - weight_bps
        heappush(self._finishes, (finish, stage.channel_id))
        heappush(self._ready, (finish, next(self._order), frame))
        return now_ps

    def take(self, now_ps: int) -> Frame | int:
        if not self._ready:
            return 0
        if self._spare_bps:
            frames = int((self._ready[0][0] - self._flood_start) / self._flood_step)
            if frames > 0:
                self._flood_start += frames * self._flood_step
                return frames
        return self._first()

    def recall(self, frames: int) -> None:
        """Take back best-effort frames that have not begun, so that a newcomer can go first."""
        self._flood_start -= frames * self._flood_step

    def _advance(self, now_ps: int) -> None:
        """Move virtual time on, letting each channel go as the fluid server finishes with it."""
        while self._finishes:
            finish, channel_id = self._finishes[0]
            speed = self._rate_bps / (self._busy_bps + self._spare_bps)
            reached_ps = self._updated_ps + (finish - self._virtual) / speed
            if reached_ps > now_ps:
                self._virtual += (now_ps - self._updated_ps) * speed
                break
            heappop(self._finishes)
            self._virtual, self._updated_ps = finish, reached_ps
            if self._busy[channel_id][0] == finish:
                self._busy_bps -= self._busy.pop(channel_id)[1]
        self._updated_ps = now_ps
