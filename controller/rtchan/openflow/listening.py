"""The sockets on which switches connect, in place of those that Ryu would open."""

import errno
import logging
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rtchan.model.errors import InputError, RtchanError
from rtchan.openflow.framework import module

_DEFAULT_PORTS = [6653, 6633]
"""OpenFlow's registered port, and the one that older switches use."""
_HANDSHAKE_S = 5.0
_RETRY_S = 1.0
_LOG = logging.getLogger("rtchan")


def listen_alone() -> None:
    """Bind the OpenFlow ports now, on loopback unless told otherwise, and share them with nobody.

    Left alone, Ryu binds every address with SO_REUSEPORT, and a second controller silently takes
    some of the switches.
    """
    import eventlet

    conf = module("cfg").CONF
    conf.set_default("ofp_listen_host", "127.0.0.1")
    conf.set_default("echo_request_interval", 3.0)
    conf.set_default("maximum_unreplied_echo_requests", 3)
    if "wsapi_host" in conf:
        conf.set_default("wsapi_host", "127.0.0.1")
    if bool(conf.ctl_cert) != bool(conf.ctl_privkey) or (conf.ca_certs and not conf.ctl_cert):
        raise InputError("OpenFlow over TLS needs both --ctl-cert and --ctl-privkey")
    chosen = conf.ofp_ssl_listen_port if conf.ctl_cert else conf.ofp_tcp_listen_port
    if not chosen and (conf.ofp_ssl_listen_port or conf.ofp_tcp_listen_port):
        raise InputError("give --ofp-ssl-listen-port with TLS, and --ofp-tcp-listen-port without")
    host, listen = conf.ofp_listen_host, eventlet.listen
    bound = {}
    for port in [chosen] if chosen else _DEFAULT_PORTS:
        if not 0 < port < 2**16:
            raise InputError(f"OpenFlow cannot listen on port {port}; ports go from 1 to 65535")
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            bound[host, port] = listen((host, port), family, backlog=1024, reuse_port=False)
        except OSError as error:
            cause = error.strerror
            if error.errno == errno.EADDRINUSE:
                cause = "another controller is listening there"
            raise RtchanError(
                f"OpenFlow cannot listen on {host}:{port}: {cause};"
                " --ofp-tcp-listen-port chooses another port"
            ) from None

    tls = _tls_context(conf) if conf.ctl_cert else None
    controller: Any = module("controller.controller")
    controller.StreamServer = lambda address, converse, **_: _Server(bound[address], converse, tls)


class _Server(NamedTuple):
    """Stands in for Ryu's server, whose TLS serves only its first switch from Python 3.12 on."""

    listener: socket.socket
    converse: Callable[[Any, Any], None]
    tls: Any

    def serve_forever(self) -> None:
        while True:
            try:
                link, peer = self.listener.accept()
            except OSError as error:  # such as too many open files, which may pass
                _LOG.warning("rtchan: a switch cannot connect: %s", error)
                time.sleep(_RETRY_S)
            else:
                module("lib.hub").spawn(self._serve, link, peer)

    def _serve(self, link: socket.socket, peer: Any) -> None:
        try:
            if self.tls:
                link.settimeout(_HANDSHAKE_S)
                link = self.tls.wrap_socket(link, server_side=True)
        except OSError as error:
            _LOG.warning("rtchan: no TLS with %s: %s", peer[0], error)
            link.close()
        else:
            self.converse(link, peer)


def _tls_context(conf: Any) -> Any:
    import ssl  # the green one, by now

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(conf.ctl_cert, conf.ctl_privkey)
        if conf.ca_certs:
            context.load_verify_locations(conf.ca_certs)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"--ctl-cert, --ctl-privkey or --ca-certs is unusable: {error}") from None
    return context
