import errno
from unittest.mock import Mock

import pytest

from rtchan.openflow import listening


def test_switches_can_connect_again_after_descriptors_ran_out(monkeypatch, caplog):
    hub, listener = Mock(), Mock()
    monkeypatch.setattr(listening, "module", lambda name: hub)
    monkeypatch.setattr(listening, "_RETRY_S", 0)
    full = OSError(errno.EMFILE, "Too many open files")
    listener.accept.side_effect = [full, ("link", "peer"), SystemExit]
    with pytest.raises(SystemExit):
        listening._Server(listener, Mock(), None).serve_forever()
    assert hub.spawn.call_args.args[1:] == ("link", "peer")
    assert "Too many open files" in caplog.text
