"""The entry point: finds a command's module only when it is run, and turns errors into statuses."""

import importlib
import io
import os
import pkgutil
import sys

import click

from rtchan.cli import commands
from rtchan.model.errors import InputError, RtchanError

FAILED = 1
BAD_INPUT = 2
REFUSED = 3
_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module in pkgutil.iter_modules(commands.__path__):
            if module.name.rstrip("_") == cmd_name:  # `import_` is a module, `import` a keyword
                found: click.Command = importlib.import_module(
                    f"{commands.__name__}.{module.name}"
                ).command
                return found
        return None


@click.group("rtchan", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rtchan")
def rtchan() -> None:
    """Real-time channels: a rate and a deadline, now or later, to one host or many.

    \b
    Example:
      rtchan lab up ring:5
      mininet> h1 rtchan request h3 --rate 100Mbps --deadline 10ms

    Exit status: 0 done, 1 failed, 2 bad input, 3 refused.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may have no arrows
    try:
        status = rtchan(standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        status = _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = FAILED
    except (RtchanError, OSError) as error:
        click.echo(f"rtchan: {error}", err=True)
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
    sys.exit(status if isinstance(status, int) else 0)
