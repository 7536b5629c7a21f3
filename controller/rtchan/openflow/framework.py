"""The only module that knows Ryu from os-ken, its maintained fork, and the `ryu-manager` command.

Ryu 4.34's own command no longer starts on a current eventlet, and os-ken 4 has none.
"""

import argparse
import importlib
import importlib.metadata
import importlib.util
import logging
import os
import signal
import socket
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

from rtchan.model.errors import InputError, RtchanError, did_you_mean, quoted

_PACKAGES = {"ryu": "ryu", "os-ken": "os_ken"}
_BAD_PATH = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)
_Handler = TypeVar("_Handler")


@cache
def package() -> str:
    """The name of the framework's package, `ryu` or `os_ken`.

    It is the one that RTCHAN_FRAMEWORK names, else the one that is running, else Ryu if installed.
    """
    choice = os.environ.get("RTCHAN_FRAMEWORK")
    if choice and choice not in _PACKAGES:
        raise InputError(f"RTCHAN_FRAMEWORK is {quoted(choice)}; choose ryu or os-ken")
    names = [_PACKAGES[choice]] if choice else list(_PACKAGES.values())
    running = [name for name in names if f"{name}.base.app_manager" in sys.modules]
    for name in running or names:
        if importlib.util.find_spec(name):
            return name
    raise RtchanError(f"{choice or 'os-ken'} is not installed")


def module(name: str) -> ModuleType:
    """Import a module of the framework in use, such as `controller.ofp_event`."""
    return importlib.import_module(f"{package()}.{name}")


def app_class() -> Any:
    """The class from which the framework's applications derive."""
    return getattr(module("base.app_manager"), "RyuApp" if package() == "ryu" else "OSKenApp")


def handles(event: type, *states: str) -> Callable[[_Handler], _Handler]:
    """Marks a method of the application as the handler of `event`."""
    mark: Callable[[_Handler], _Handler] = module("controller.handler").set_ev_cls(event, [*states])
    return mark


def warn_of_other_framework() -> None:
    """Say so if an application was written for the other framework, since it is passed over."""
    for choice, name in _PACKAGES.items():
        if name != package() and f"{name}.base.app_manager" in sys.modules:
            logging.getLogger("rtchan").warning(
                f"rtchan: an application that imports {name} does not run on {package()};"
                f" set RTCHAN_FRAMEWORK={choice}, or derive it from rtchan.ryu_api.App"
            )


def hang_up(datapath: Any) -> None:
    """End a switch's connection at once.

    Ryu's own `close` waits for the switch to close too, which one that hangs never does.
    """
    with suppress(OSError):
        datapath.socket.shutdown(socket.SHUT_RDWR)


def in_real_thread(work: Callable[[], None]) -> None:
    """Run work in a thread of the operating system, so it goes on while a green thread computes.

    The work may share no socket or lock with green threads.
    """
    import eventlet.patcher

    eventlet.patcher.original("threading").Thread(target=work, daemon=True).start()


def config_section(name: str, keys: dict[str, str]) -> dict[str, str | None]:
    """Read one section of the files given by `--config-file`. `keys` maps each key to its help."""
    from oslo_config.cfg import ConfigParser

    cfg = module("cfg")
    for path in cfg.CONF.config_file:
        sections: dict[str, dict[str, list[str]]] = {}
        ConfigParser(os.path.expanduser(path), sections).parse()
        for key in sections.get(name, {}).keys() - keys:
            raise InputError(f"{path}: there is no setting {quoted(key)}{did_you_mean(key, keys)}")
        for key in sections.get("DEFAULT", {}).keys() & keys:
            raise InputError(f"{path}: {key} belongs under [{name}], not under [DEFAULT]")
    dict(cfg.CONF)  # Ryu would check some of its own values only when a switch connects
    cfg.CONF.register_opts([cfg.StrOpt(key, help=text) for key, text in keys.items()], name)
    return {key: cfg.CONF[name][key] for key in keys}


def intercept(version: int, take: Callable[[Any, int, int, bytes], bool]) -> None:
    """Offer each message to `take` before it is parsed: the datapath, type, xid and bytes.

    What is taken bypasses the event queue, so no reply waits behind a handler that waits for it.
    """
    parser = module("ofproto.ofproto_parser")
    parse = module("ofproto.ofproto_v1_3_parser").msg_parser

    def offer(datapath: Any, version: int, kind: int, length: int, xid: int, data: bytes) -> Any:
        if take(datapath, kind, xid, data):
            return None
        return parse(datapath, version, kind, length, xid, data)

    parser.register_msg_parser(version)(offer)


def manager() -> None:
    """`ryu-manager`: load the applications named on the command line, and run them."""
    os.environ["OSKEN_HUB_TYPE"] = "eventlet"
    warnings.filterwarnings("ignore", category=SyntaxWarning)  # Ryu's, on a current Python
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet announces its own retirement
        import eventlet

        eventlet.monkey_patch()
        import eventlet.wsgi

    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
        eventlet.wsgi.ALREADY_HANDLED = object()
    _stop_on_signals()
    from oslo_config.cfg import Error as ConfigError

    try:
        if package() == "ryu":
            module("cmd.manager").main()
        else:
            _run_os_ken()
    except KeyboardInterrupt:
        pass
    except SystemExit as stop:
        # oslo.config has named the bad value, and would leave with status 1.
        sys.exit(2 if isinstance(stop.__context__, ValueError) else stop.code)
    except RtchanError as error:
        print(f"rtchan: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (ConfigError, UnicodeDecodeError, ModuleNotFoundError, *_BAD_PATH) as error:
        print(f"rtchan: ryu-manager cannot use its arguments: {error}", file=sys.stderr)
        sys.exit(2)


def _stop_on_signals() -> None:
    """Ryu's threads swallow KeyboardInterrupt, so one that lands in them must be passed on."""
    import eventlet.hubs

    main, write = eventlet.getcurrent(), eventlet.patcher.original("os").write

    def interrupt(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # the next one needs no cooperation
        hub = eventlet.hubs.get_hub()
        if eventlet.getcurrent() is main:
            raise KeyboardInterrupt
        hub.schedule_call_global(0, main.throw, KeyboardInterrupt)
        write(alarm, b"!")

    ear, alarm = os.pipe()  # wakes the hub, which may be waiting with no timer near
    eventlet.spawn_n(eventlet.hubs.trampoline, ear, read=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def _manager_options(cfg: Any) -> list[Any]:
    """The options that Ryu declares in its command and its web server, which os-ken lacks."""
    return [
        cfg.MultiStrOpt("app", positional=True, default=[], help="a module or a file to run"),
        cfg.ListOpt("app-lists", default=[], help="more of them, separated by commas"),
        cfg.StrOpt("pid-file", help="a file to write the process id to"),
        cfg.StrOpt("user-flags", help="a Python file that declares your applications' options"),
        cfg.BoolOpt("enable-debugger", default=False, help="ignored: rtchan needs green threads"),
        cfg.StrOpt("wsapi-host", help="ignored: os-ken has no web server"),
        cfg.IntOpt("wsapi-port", help="ignored: os-ken has no web server"),
    ]


def _run_os_ken() -> None:
    """Do for os-ken what `ryu.cmd.manager` does for Ryu."""
    cfg, log = module("cfg"), module("log")
    log.early_init_log(logging.INFO)
    # These declare options. They import each other, and only this order resolves.
    for name in ("flags", "base.app_manager", "controller.controller", "topology.switches"):
        module(name)
    conf = cfg.CONF
    conf.register_cli_opts(_manager_options(cfg))
    early = argparse.ArgumentParser("ryu-manager", add_help=False, allow_abbrev=False)
    early.add_argument("--user-flags")
    if flags_file := early.parse_known_args()[0].user_flags:  # it declares further options
        if not os.path.isfile(flags_file):
            raise InputError(f"--user-flags: there is no file {quoted(flags_file)}")
        module("utils").import_module(flags_file)
    version = f"ryu-manager on os-ken {importlib.metadata.version('os-ken')}"
    conf(project="os_ken", prog="ryu-manager", version=version)
    log.init_log()
    if conf.wsapi_host or conf.wsapi_port:
        logging.warning(
            "rtchan: os-ken has no web server, so --wsapi-host and --wsapi-port do nothing;"
            " RTCHAN_LISTEN sets the address of rtchan's API"
        )
    if conf.pid_file:
        with open(conf.pid_file, "w") as pid_file:
            pid_file.write(str(os.getpid()))
    apps = module("base.app_manager").AppManager.get_instance()
    apps.load_apps([*conf.app_lists, *conf.app] or ["os_ken.controller.ofp_handler"])
    try:
        module("lib.hub").joinall(apps.instantiate_apps(**apps.create_contexts()))
    finally:
        apps.close()


if __name__ == "__main__":
    manager()
