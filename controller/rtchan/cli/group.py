"""`rtchan` itself. It loads a command's module only when that is run."""

import importlib
import keyword
import os
import sys
from contextlib import suppress

import click

from rtchan.cli import output
from rtchan.cli.status import BAD_INPUT, FAILED, INTERRUPTED
from rtchan.model.errors import InputError, RtchanError, did_you_mean, quoted

_SECTIONS = {
    "Channels": (
        "request",
        "run",
        "pace",
        "apply",
        "list",
        "show",
        "modify",
        "join",
        "leave",
        "release",
    ),
    "Watching": ("top", "events", "schedule", "cluster"),
    "Operating": ("token", "limit", "drain", "undrain", "audit", "backup", "restore"),
    "The lab": ("lab", "probe", "prepare", "doctor"),
    "Offline": ("check", "import", "draw", "plan", "simulate", "compare", "sweep", "reproduce"),
}
_COMMANDS = sorted(name for names in _SECTIONS.values() for name in names)
COMPLETE = "_RTCHAN_COMPLETE"


def _load(name: str) -> click.Command:
    module = name + "_" * keyword.iskeyword(name)
    command: click.Command = importlib.import_module(f"rtchan.cli.commands.{module}").command
    return command


class _LazyGroup(click.Group):
    """A group that imports a command only when it is needed, and lists commands in sections."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            return _load(cmd_name)
        if not ctx.resilient_parsing:
            from rtchan.cli.slips import command_meant_by

            meant = command_meant_by(cmd_name)
            hint = f" (did you mean {meant}?)" if meant else did_you_mean(cmd_name, _COMMANDS)
            ctx.fail(f"there is no command {quoted(cmd_name)}{hint}")
        return None

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except click.UsageError as error:
            from rtchan.cli.slips import with_advice

            raise with_advice(error) from None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(name.ljust(width), _load(name).get_short_help_str(65)) for name in names]
                )


@click.group(
    "rtchan",
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=f"""Exit status: 0 done, 1 failed, 2 bad input, 3 refused.

    \b
    For completion in bash; zsh_source and fish_source are alike:
      eval "$({COMPLETE}=bash_source rtchan)"
    """,
)
@click.version_option(package_name="rtchan", message="rtchan %(version)s")
@click.pass_context
def rtchan(ctx: click.Context) -> None:
    """Real-time channels: a rate and a deadline, now or later, to one host or many.

    \b
    Example:
      rtchan lab up ring:5
      mininet> h1 rtchan request h3 --rate 100Mbps --deadline 10ms
    """
    if os.environ.get("NO_COLOR"):
        ctx.color = False


def run() -> int:
    """Runs the command line, and turns errors into messages and an exit status."""
    output.prepare_streams()
    if COMPLETE in os.environ:
        from rtchan.cli.completion import mend_bash

        mend_bash()
    try:
        status = rtchan(prog_name="rtchan", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        with suppress(OSError):
            error.show()
        status = error.exit_code
    except click.Abort:
        status = INTERRUPTED
    except BrokenPipeError:
        status = FAILED
    except (RtchanError, OSError) as error:
        with suppress(OSError):
            click.echo(f"rtchan: {error}", err=True)
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
    output.drop_what_is_stuck()
    return status if isinstance(status, int) else 0
