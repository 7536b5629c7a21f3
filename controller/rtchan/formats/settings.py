"""Settings: environment variables, over the `[rtchan]` section of Ryu's configuration file."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from rtchan.model.errors import InputError, quoted
from rtchan.service.policy import parse_headroom, parse_router_settings

DEFAULT_LISTEN = ("127.0.0.1", 8470)

NAMES = {
    "network": "the network file, or a built-in name",
    "state": "the folder for the database, the operator's token, logs and the lab's files",
    "store": "etcd://HOST:PORT,... for several controllers; SQLite in the state folder if unset",
    "listen": "HOST:PORT of the HTTP API and the dashboard",
    "server": "where a client asks; the controller has no use for it",
    "token": "a client's token; likewise",
    "tls_cert": "the certificate with which HTTP is served over TLS",
    "tls_key": "its private key",
    "headroom": "the share of each port that large channels leave to small ones, like 15%",
    "moves": "whether channels may be moved to make room: yes or no",
    "router_settings": "like tickets.period=1s, separated by spaces or commas",
    "routers": "Python files with routers of your own, separated by commas",
}

_YES_NO = dict.fromkeys(("yes", "true", "on", "1"), True) | dict.fromkeys(
    ("no", "false", "off", "0"), False
)


@dataclass(frozen=True)
class Settings:
    """The controller's settings, which `NAMES` describes, and the files of its state folder."""

    state: Path
    network: str | None = None
    store: str | None = field(default=None, repr=False)
    listen: tuple[str, int] = DEFAULT_LISTEN
    tls_cert: str | None = None
    tls_key: str | None = None
    headroom: float = 0.0
    moves: bool = True
    router_settings: Mapping[str, str] = field(default_factory=dict)
    routers: tuple[str, ...] = ()

    @property
    def lab_network_file(self) -> Path:
        """The lab's network. The file exists while a lab is up."""
        return self.state / "lab" / "network.json"

    @property
    def lab_id_file(self) -> Path:
        """Holds an id that tells one lab from the next.

        The next lab's hosts are others, though they have the same names.
        """
        return self.state / "lab" / "id"

    @property
    def ended_labs_file(self) -> Path:
        """Lists the ids of the latest labs that were taken down, after a line with its version."""
        return self.state / "ended-labs"

    @property
    def lab_cluster_file(self) -> Path:
        """Describes the lab's cluster. The file exists while a lab has several controllers."""
        return self.state / "lab" / "cluster.json"

    def of_lab_cluster(self, name: str) -> str | None:
        """The `server` or the `store` of the lab's cluster, for commands that are not given one."""
        try:
            value = json.loads(self.lab_cluster_file.read_text())[name]
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return value if isinstance(value, str) else None

    @property
    def queues_file(self) -> Path:
        """Lists the switch ports that have priority queues, by hardware address."""
        return self.state / "queues.json"

    @property
    def token_file(self) -> Path:
        return self.state / "token"

    def make_state_folder(self) -> Path:
        try:
            self.state.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"the state folder {self.state} cannot be made: {error.strerror};"
                " set RTCHAN_STATE to another"
            ) from None
        return self.state


def load_settings(
    section: Mapping[str, str | None] | None = None, environ: Mapping[str, str] = os.environ
) -> Settings:
    """Read each setting from the environment, or else from the configuration file's `section`.

    An empty value counts as unset.
    """

    def text(name: str) -> str | None:
        value = environ.get(f"RTCHAN_{name.upper()}") or _in_file(section or {}, name)
        return value.strip() or None

    return Settings(
        state=_state_folder(text("state"), environ),
        network=text("network"),
        store=text("store"),
        listen=_listen(text("listen")),
        tls_cert=text("tls_cert"),
        tls_key=text("tls_key"),
        headroom=parse_headroom(text("headroom") or "0", "RTCHAN_HEADROOM"),
        moves=_moves(text("moves") or "yes"),
        router_settings=_router_settings(text("router_settings") or ""),
        routers=_files(text("routers") or ""),
    )


def _in_file(section: Mapping[str, str | None], name: str) -> str:
    """A setting's value in the configuration file.

    A comment after it is refused: Ryu's parser leaves that in the value, where it would become part
    of a path.
    """
    value = section.get(name) or ""
    if re.search(r"(^|\s)[#;]", value):
        raise InputError(
            f"{name} in the configuration file has a comment after it; give the comment a line of"
            f" its own, or set RTCHAN_{name.upper()} if that is part of the value"
        )
    return value


def _state_folder(text: str | None, environ: Mapping[str, str]) -> Path:
    usual = Path(environ.get("XDG_STATE_HOME") or "~/.local/state", "rtchan")
    folder = Path(text) if text else usual
    try:
        return folder.expanduser().absolute()
    except RuntimeError:
        raise InputError(
            f"{quoted(folder)} is in a home folder that is not known; set RTCHAN_STATE to another"
        ) from None


def _router_settings(text: str) -> dict[str, str]:
    found = parse_router_settings(text, "RTCHAN_ROUTER_SETTINGS")
    if found:
        from rtchan.routing import check_settings  # slow to import

        try:
            check_settings(found)
        except InputError as error:
            raise InputError(f"RTCHAN_ROUTER_SETTINGS: {error}") from None
    return found


def _files(text: str) -> tuple[str, ...]:
    return tuple(os.path.expanduser(each.strip()) for each in text.split(",") if each.strip())


def _listen(text: str | None) -> tuple[str, int]:
    if text is None:
        return DEFAULT_LISTEN
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535):
        raise InputError(f"RTCHAN_LISTEN is {quoted(text)}; write it like 127.0.0.1:8470")
    return host.strip("[]") or DEFAULT_LISTEN[0], int(port)


def _moves(text: str) -> bool:
    if text.lower() not in _YES_NO:
        raise InputError(f"RTCHAN_MOVES is {quoted(text)}; write yes or no")
    return _YES_NO[text.lower()]
