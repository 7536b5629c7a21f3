"""A lab's life. One process, its keeper, builds it, holds its lock and takes it down again."""

import contextlib
import json
import os
import secrets
import shutil
import signal
import sys
import sysconfig
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from rtchan.formats.settings import Settings
from rtchan.formats.text import write_text
from rtchan.host.programs import SYSTEM_FOLDERS, require_root
from rtchan.lab import machine, processes
from rtchan.lab.kernel import adopt_orphans
from rtchan.lab.queues import registered_ports
from rtchan.lab.record import Record, folder, keeper_pid, load_record, record_file, take_lock
from rtchan.lab.relay import start_relay
from rtchan.model.errors import InputError, RtchanError
from rtchan.model.network import Network

MAX_NODES = 1000
MAX_LINKS = 4000

_ENDINGS = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_DOWN_S = 60
_ENDED_LABS = 100


class _Ended(BaseException):
    """The keeper was told to end. Mininet's prompt would swallow an `Exception`."""


def check(network: Network) -> None:
    """Raise an error that says why, if this network cannot be emulated on this machine."""
    if len(network.switches) + len(network.hosts) > MAX_NODES or len(network.links) > MAX_LINKS:
        raise InputError(
            f"a lab has at most {MAX_NODES} switches and hosts, and {MAX_LINKS} links;"
            " `rtchan plan` and `rtchan simulate` take larger networks"
        )
    if network.discipline != "priority":
        raise InputError(
            f"switches have no {network.discipline} scheduler, so a lab needs the discipline"
            " priority; `rtchan plan` takes the others"
        )
    require_root("the lab")
    if missing := machine.missing_packages():
        raise RtchanError(f"the lab needs more programs: apt-get install {' '.join(missing)}")
    if not machine.can_make_namespaces():
        raise RtchanError("network namespaces cannot be made here; a container needs --privileged")


def run_at_prompt(
    network: Network, settings: Settings, announce: Callable[[Record], None], controllers: int = 1
) -> None:
    """Keep a lab in this process until the user leaves Mininet's prompt.

    `announce` is called once requests can be served.
    """
    from rtchan.lab.prompt import interact

    with contextlib.suppress(_Ended), _kept(network, settings, controllers) as (net, record):
        announce(record)
        interact(net, record)


def run_detached(network: Network, settings: Settings, controllers: int = 1) -> Record:
    """Leave a keeper in the background, and return once requests can be served."""
    settings.make_state_folder()
    reading, writing = os.pipe()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for ending in _ENDINGS:
        signal.signal(ending, signal.default_int_handler)
    # Held back until each side of the fork is ready to clean up.
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, *_ENDINGS))
    keeper = os.fork()
    if not keeper:
        os.close(reading)
        _keep_in_background(network, settings, controllers, writing)
    try:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGINT, *_ENDINGS))
        os.close(writing)
        with open(reading) as pipe:
            failure = json.loads(pipe.readline() or '"the lab was ended while it started"')
        if failure:
            raise RtchanError(failure)
        return load_record(settings)
    except BaseException:
        _ignore_signals()
        os.kill(keeper, signal.SIGTERM)
        os.waitpid(keeper, 0)
        raise


def take_down(settings: Settings) -> bool:
    """End the lab, and remove what a killed keeper left behind. Returns False if there was none."""
    require_root("the lab")
    keeper = keeper_pid(settings)
    if keeper:
        _record_end(settings)  # a keeper of an earlier release would not
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # this command may run inside the lab
        os.kill(keeper, signal.SIGTERM)
        os.kill(keeper, signal.SIGCONT)
        if not processes.wait_until(lambda: keeper_pid(settings) != keeper, _DOWN_S):
            os.kill(keeper, signal.SIGKILL)
            processes.wait_until(lambda: keeper_pid(settings) != keeper, _DOWN_S)
    if not settings.lab_id_file.exists():
        return bool(keeper)
    lock = take_lock(settings)
    _remove_leftovers(settings)
    os.close(lock)
    return True


def _keep_in_background(
    network: Network, settings: Settings, controllers: int, pipe: int
) -> NoReturn:
    """Be the detached keeper. One line of JSON on `pipe` reports the start: null, or the error."""
    try:
        os.setsid()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        log = os.open(settings.state / "lab.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        os.dup2(log, 1)
        os.dup2(log, 2)
        os.closerange(3, pipe)  # such as a caller's lock, or a pipe that it waits to see closed
        os.closerange(pipe + 1, os.sysconf("SC_OPEN_MAX"))
        with _kept(network, settings, controllers):
            os.write(pipe, b"null\n")
            while True:
                with contextlib.suppress(ChildProcessError):
                    os.wait()  # what ends on a host may have become our child
                time.sleep(0.05)
    except Exception as error:
        if not isinstance(error, RtchanError | OSError):
            traceback.print_exc()
        os.write(pipe, f"{json.dumps(str(error) or repr(error))}\n".encode())
    finally:
        os._exit(0)


@contextlib.contextmanager
def _kept(network: Network, settings: Settings, count: int) -> Iterator[tuple[Any, Record]]:
    """Build a lab with `count` controllers, and take it down on leaving.

    Yields Mininet's network and the lab's record, once requests can be served.
    """
    from rtchan.formats.network.files import network_document
    from rtchan.lab.cluster import Cluster
    from rtchan.lab.emulation import Emulation

    take_lock(settings)  # until this process ends
    _remove_leftovers(settings)
    lab_id = secrets.token_hex(8)
    environment = {
        processes.MARK: lab_id,
        "RTCHAN_STATE": str(settings.state),
        "PATH": _search_path(),
    }
    os.environ.update(environment)
    os.environ.pop("RTCHAN_SERVER", None)
    cluster = Cluster(settings, count)
    namespaces: set[int] = set()
    adopt_orphans()
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for ending in _ENDINGS:
            signal.signal(ending, _end)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGINT, *_ENDINGS))
        write_text(settings.lab_id_file, lab_id)
        write_text(settings.lab_network_file, json.dumps(network_document(network)))
        cluster.start()
        emulation = Emulation(network, settings, namespaces)
        emulation.build(count)
        with _signals_held():  # threads inherit the mask, so that signals wake the main one
            for index in range(count):
                start_relay(emulation.switches_pid, index)
        for controller in cluster.controllers:
            controller.wait_until_listening()
        emulation.start_bridges()
        for controller in cluster.controllers:
            controller.wait_until_ready(30 + len(network.switches))
        environment |= emulation.vswitch.environment
        record = Record(emulation.nodes, environment, emulation.notes, emulation.userspace)
        record.save(settings)
        yield emulation.net, record
    finally:
        while True:  # an interrupt can come between the first one and its being ignored
            with contextlib.suppress(KeyboardInterrupt, _Ended):
                _ignore_signals()
                break
        _record_end(settings)
        record_file(settings).unlink(missing_ok=True)
        settings.lab_network_file.unlink(missing_ok=True)
        cluster.stop()
        processes.end_all(lab_id, namespaces, parent=os.getpid())
        _remove_files(settings)


def _remove_leftovers(settings: Settings) -> None:
    if settings.lab_id_file.exists():
        processes.end_all(settings.lab_id_file.read_text())
        _record_end(settings)
    _remove_files(settings)
    shutil.rmtree(folder(settings) / "ovs", ignore_errors=True)


def _record_end(settings: Settings) -> None:
    """Note the lab's end, so that a controller ends its channels, now or at its next start."""
    path = settings.ended_labs_file
    with contextlib.suppress(OSError, ValueError, RtchanError):  # the next lab tells it too
        earlier = path.read_text().splitlines()[1:] if path.exists() else []
        ids = list(dict.fromkeys([*earlier, settings.lab_id_file.read_text()]))[-_ENDED_LABS:]
        write_text(path, "".join(f"{each}\n" for each in ("version 1", *ids)))


def _remove_files(settings: Settings) -> None:
    """Remove the lab's files and port entries. Open vSwitch's logs stay until the next lab."""
    shutil.rmtree(folder(settings) / "etcd", ignore_errors=True)
    for path in [*folder(settings).iterdir(), *folder(settings).glob("ovs/*")]:
        if path.name not in ("lock", "ovs") and path.suffix != ".log":
            path.unlink()
    with registered_ports(settings) as ports:
        for address in [address for address, entry in ports.items() if entry.get("lab")]:
            del ports[address]


def _search_path() -> str:
    """A PATH with this installation's `rtchan` first, even where sudo has reset the path."""
    candidates = (os.path.dirname(os.path.abspath(sys.argv[0])), sysconfig.get_path("scripts"))
    ours = [each for each in candidates if shutil.which("rtchan", path=each)][:1]
    return os.pathsep.join(dict.fromkeys([*ours, *os.get_exec_path(), *SYSTEM_FOLDERS]))


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, *_ENDINGS))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGINT, *_ENDINGS))


def _ignore_signals() -> None:
    for signum in (signal.SIGINT, *_ENDINGS):
        signal.signal(signum, signal.SIG_IGN)


def _end(*_: object) -> NoReturn:
    raise _Ended
