"""Pointing from what newcomers type to what rtchan takes. Nothing here is accepted as it stands."""

import re
import shlex
from contextlib import suppress

import click

from rtchan.formats.numbers import read_duration, read_rate, read_size
from rtchan.formats.other_words import meant_by
from rtchan.model.errors import InputError, quoted

_OTHER_COMMANDS = {
    "request": "reserve book add create new open",
    "release": "delete remove rm cancel close free",
    "list": "ls channels",
    "modify": "change update edit set",
    "check": "validate",
    "lab up": "up start",
    "lab down": "down stop",
    "lab status": "status",
}
_EXTRA_ARGUMENTS = re.compile(r"Got unexpected extra arguments? \((.+)\)", re.S)
_NO_COMMAND = re.compile(r"No such command '(.+?)'")


def command_meant_by(word: str) -> str:
    """The command for which other tools have this word, or an empty text."""
    return next((name for name, others in _OTHER_COMMANDS.items() if word in others.split()), "")


def with_advice(error: click.UsageError) -> click.UsageError:
    """The error with the right way to write what was probably meant, or else as it is."""
    ctx = error.ctx
    if ctx is None:
        return error
    if isinstance(error, click.NoSuchOption):
        cause = f"there is no option {quoted(error.option_name)}"
        advice = _for_option(error.option_name, ctx)
        if ctx.command.name in ("run", "exec") and not error.option_name.startswith("--"):
            advice = "put -- before the command, if this is one of its options"
    elif isinstance(error, click.MissingParameter):
        cause, advice = "an argument is missing", _for_missing(error, ctx)
    elif found := _EXTRA_ARGUMENTS.fullmatch(error.message):
        cause, advice = f"{quoted(found[1])} is not expected", _for_extra(found[1], ctx)
    elif (found := _NO_COMMAND.match(error.message)) and ctx.command.name == "lab":
        cause, advice = f"there is no command {quoted(found[1])}", _for_lab_command(found[1])
    else:
        return error
    return click.UsageError(f"{cause}; {advice}", ctx) if advice else error


def _flags(ctx: click.Context) -> dict[str, str]:
    """The command's flags, by names like `min_rate`. Both `from` and `source` give `--from`."""
    options = (each for each in ctx.command.params if isinstance(each, click.Option))
    flags = ((each.name or "", max(each.opts, key=len)) for each in options)
    return {key: flag for name, flag in flags for key in (name, flag[2:].replace("-", "_"))}


def _for_option(typed: str, ctx: click.Context) -> str:
    flags = _flags(ctx)
    arguments = [each.name or "" for each in ctx.command.params if isinstance(each, click.Argument)]
    known, word = [*flags, *arguments], typed.lstrip("-").replace("-", "_").lower()
    name = word if word in known else meant_by(word, known)
    if name in flags:
        return f"did you mean {flags[name]}?"
    if name == "destination":
        rest = " -- COMMAND" if ctx.command.name == "run" else ""
        return f"the destination is an argument, as in `{ctx.command_path} h3 --from h1{rest}`"
    if name:
        return f"give it as an argument, without {typed}"
    if "to" in flags and word in ("destination", "dest", "dst"):
        return "did you mean --to?"
    return ""


def _for_lab_command(word: str) -> str:
    meant = f"lab up {shlex.quote(word)}" if re.search("[:.]", word) else command_meant_by(word)
    return f"did you mean `rtchan {meant}`?" if meant.startswith("lab ") else ""


def _for_missing(error: click.MissingParameter, ctx: click.Context) -> str:
    if error.param and error.param.name == "requests":
        return f"give a network and then a table, as in `{ctx.command_path} ring:5 requests.csv`"
    return ""


def _for_extra(extra: str, ctx: click.Context) -> str:
    flags, first = _flags(ctx), extra.split(" ")[0]
    if re.fullmatch(r"[A-Za-z/µ]+", first) and _is_quantity(f"1{first}"):
        return f"write a number and its unit as one word, like 10{first}"
    for read, name in ((read_rate, "rate"), (read_duration, "deadline")):
        with suppress(InputError):
            if name in flags and read(first):
                return f"did you mean --{name} {first}?"
    if isinstance(host := ctx.params.get("destination"), str):
        one, other = shlex.quote(host), shlex.quote(first)
        if ctx.params.get("source"):
            return f"separate destinations with commas, as in {one},{other}"
        return (
            f"write `{ctx.command_path} {other} --from {one}`,"
            f" or {one},{other} for a channel to both"
        )
    if ctx.command.name == "sweep" and re.fullmatch(r"[\d.,]+", first):
        return "separate the loads with commas and no spaces, as in --load 8,12"
    if ctx.command.name == "apply":
        return "give only the table, since the controller has its network"
    if (network := ctx.params.get("network")) in ("line", "ring", "mesh", "torus", "fattree"):
        size = next((it for it in (ctx.params.get("requests"), first) if it), "")
        return f"a built-in network is one word, like {network}:{size}"
    return ""


def _is_quantity(text: str) -> bool:
    for read in (read_rate, read_duration, read_size):
        with suppress(InputError):
            return bool(read(text))
    return False
