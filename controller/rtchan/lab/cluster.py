"""A lab's controllers. Several get an etcd of the lab's own, unless RTCHAN_STORE names one."""

import json
import os
from dataclasses import replace

from rtchan.formats.settings import Settings
from rtchan.formats.text import write_text
from rtchan.lab.controller import Controller, is_listening
from rtchan.lab.etcd import LabEtcd
from rtchan.lab.record import folder
from rtchan.lab.relay import openflow_address
from rtchan.model.errors import RtchanError


class Cluster:
    """The controllers of one lab, which listen on consecutive OpenFlow and HTTP ports."""

    def __init__(self, settings: Settings, size: int) -> None:
        host, port = settings.listen
        self.etcd = LabEtcd(folder(settings) / "etcd", 3)
        self.controllers = [
            Controller(replace(settings, listen=(host, port + index)), index=index)
            for index in range(size)
        ]
        self._settings = settings

    def start(self) -> None:
        """Start the controllers, and etcd if they need one, unless all are listening already."""
        settings, listening = self._settings, [is_listening(c.index) for c in self.controllers]
        if len(listening) == 1:
            if not listening[0]:
                self.controllers[0].start()
            return
        from rtchan.api.access import operator_token

        if any(listening) and not all(listening):
            port = openflow_address(listening.index(True))[1]
            raise RtchanError(f"a controller is listening on port {port}; stop it first")
        store = settings.store
        if not any(listening):
            if not store:
                store = self.etcd.setting
                self.etcd.start()
                self.etcd.wait_until_ready()
            operator_token(settings.token_file)
            for controller in self.controllers:
                listen = "{}:{}".format(*controller.settings.listen)
                controller.start(
                    [f"--ofp-tcp-listen-port={openflow_address(controller.index)[1]}"],
                    {**os.environ, "RTCHAN_STORE": store, "RTCHAN_LISTEN": listen},
                )
        servers = ",".join(controller.url for controller in self.controllers)
        own_store = None if store == settings.store else store
        write_text(settings.lab_cluster_file, json.dumps({"server": servers, "store": own_store}))

    def stop(self) -> None:
        for controller in self.controllers:
            controller.stop()
        self.etcd.stop()
