"""Mininet's prompt, made to take commands from a pipe too, and to end on Ctrl-C."""

import readline
import sys
import termios
import time
from typing import Any

from mininet.cli import CLI
from mininet.log import error, setLogLevel

from rtchan.lab.record import Record
from rtchan.model.errors import RtchanError

_SECOND_PRESS_S = 1.0


class _Prompt(CLI):  # type: ignore[misc]
    def __init__(self, net: Any, record: Record) -> None:
        self._record = record
        self._busy = False
        self._free_since = 0.0
        super().__init__(net)

    def run(self) -> None:
        """Ctrl-C stops a command or clears the line. With neither to do, it ends the lab."""
        while True:
            try:
                for node in self.mn.values():
                    if node.waiting:
                        node.sendInt()
                        node.waitOutput()
                self.cmdloop()
                return
            except KeyboardInterrupt:
                print()
                typed = readline.get_line_buffer()
                idle = not self._busy and (not typed or typed.endswith("\n"))
                meant = time.monotonic() - self._free_since > _SECOND_PRESS_S
                if not self.isatty() or (idle and meant):
                    raise
                self._busy, self._free_since = False, time.monotonic()

    def onecmd(self, line: str) -> Any:
        self._busy = True
        terminal = termios.tcgetattr(sys.stdin) if self.isatty() else None
        try:
            result = super().onecmd(line)
        finally:
            if terminal:
                termios.tcsetattr(sys.stdin, termios.TCSANOW, terminal)
        self._busy, self._free_since = False, time.monotonic()
        return result

    def waitForNode(self, node: Any) -> None:
        """Wait for a node's command. Mininet's own would feed it the rest of a piped script."""
        if self.isatty():
            super().waitForNode(node)
        while node.waiting:
            print(node.monitor().replace("\r\n", "\n"), end="", flush=True)

    def do_link(self, line: str) -> None:
        """Cut or mend the links between two nodes.
        Usage: link node1 node2 up|down"""
        words = line.split()
        try:
            if len(words) != 3 or words[2] not in ("up", "down"):
                raise RtchanError("write it like: link s1 s2 down")
            self._record.set_link(words[0], words[1], up=words[2] == "up")
        except RtchanError as problem:
            error(f"{problem}\n")


def interact(net: Any, record: Record) -> None:
    """Run the prompt until the user leaves it."""
    setLogLevel("output")
    _Prompt(net, record)
