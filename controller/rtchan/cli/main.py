"""The entry point. It imports next to nothing, so that even an early Ctrl-C ends it cleanly."""

import signal
import sys

from rtchan.cli.status import INTERRUPTED


def main() -> None:
    """Run the command line and exit with its status, which is 130 after Ctrl-C."""
    heard = []

    def interrupt(number: int, _: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:  # a job in the background ignores it
        signal.signal(signal.SIGINT, interrupt)
    try:
        from rtchan.cli.group import run

        status = run()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception:
        if not heard:
            raise
        status = INTERRUPTED  # compiled libraries turn it into another error as they load or draw
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, before)
    sys.exit(status)
