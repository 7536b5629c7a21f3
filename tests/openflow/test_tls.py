"""OpenFlow over TLS, with a client that plays the first moments of a switch."""

import os
import socket
import ssl
import subprocess
import sys

import pytest

from tests.lab.running import wait_until


def certificate(folder, name):
    key, cert = folder / f"{name}.key", folder / f"{name}.pem"
    kind = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes")
    argv = ["openssl", "req", "-x509", *kind, "-subj", f"/CN={name}", "-keyout", key, "-out", cert]
    subprocess.run(argv, check=True, capture_output=True)
    return cert, key


def first_message(port, identity):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if identity:
        context.load_cert_chain(*identity)
    try:
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), 30)) as link:
            return link.recv(2)
    except OSError:
        return b""


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_every_switch_needs_a_trusted_certificate(tmp_path, framework):
    own, switch, stranger = (certificate(tmp_path, name) for name in ("own", "switch", "stranger"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {"STATE": str(tmp_path), "LISTEN": "127.0.0.1:0", "FRAMEWORK": framework}
    env = {name: text for name, text in os.environ.items() if not name.startswith("RTCHAN_")}
    env |= {f"RTCHAN_{name}": text for name, text in settings.items()}
    options = {"ctl-cert": own[0], "ctl-privkey": own[1], "ca-certs": switch[0]}
    argv = [sys.executable, "-m", "rtchan.openflow.framework", f"--ofp-ssl-listen-port={port}"]
    argv += [*(f"--{name}={path}" for name, path in options.items()), "rtchan.app"]
    with subprocess.Popen(argv, env=env, stderr=subprocess.PIPE, text=True) as controller:
        try:
            wait_until(lambda: first_message(port, switch), "a hello", timeout=40)
            answers = [first_message(port, each) for each in (None, switch, stranger, switch)]
            controller.terminate()
            _, log = controller.communicate(timeout=20)
        finally:
            controller.kill()
    assert controller.returncode == 0
    assert answers == [b"", b"\4\0", b"", b"\4\0"]
    assert "Traceback" not in log
