"""The how-to's live experiment as it is written, and a table across a restart."""

import csv
import json
import re
import urllib.request

from tests.lab.running import PATIENCE
from tests.lab.test_manual import shell
from tests.manual import CHECKOUT


def how_to():
    section = (CHECKOUT / "docs" / "howto.md").read_text().split("## Run a live experiment")[1]
    lines = re.search(r"```sh\n(.*?)```", section, re.S)[1].splitlines()
    return [line.partition("#")[0].strip() for line in lines]


def test_fifty_rows_are_applied_measured_together_and_plotted(tmp_path):
    up, apply, probe, release, down = how_to()
    (tmp_path / "docs").symlink_to(CHECKOUT / "docs")
    with shell() as enter:

        def run(command):
            status, output = enter(command)
            assert status == 0, f"{command}\n{output}"
            return output

        run(f"cd {tmp_path}")
        run(up)
        assert "50 admitted" in run(apply)
        status = json.loads(run("rtchan lab status --json"))
        assert (status["rates_bps"], status["channels"]["active"]) == ([10**8], 50)
        assert "rate 100Mbit" in run("rtchan lab exec s1 -- tc class show dev s1-eth2")
        url, token = status["dashboard"].split("/#token=")
        asked = urllib.request.Request(
            f"{url}/v1/channels", None, {"Authorization": f"Bearer {token}"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(asked) as reply:
            ids = [channel["id"] for channel in json.load(reply)]

        printed = run(f"{probe} --duration 2s --plot delays.svg")
        rows = list(csv.DictReader((tmp_path / "delays.csv").read_text().splitlines()))
        assert [row["id"] for row in rows] == ids
        for row in rows:
            assert int(row["received"]) > int(row["sent"]) / 2 > 5, printed
            assert int(row["p50_ns"]) <= int(row["bound_ns"]) * PATIENCE, printed
        assert "short of CPU" in printed or "arrived within its bound" in printed, printed
        plot = (tmp_path / "delays.svg").read_text()
        assert sorted(re.findall(r"\bc\d+(?=  h\d → h\d)", plot)) == sorted(ids)

        assert run(release).count("released") == 50
        shown = run("rtchan lab status")
        assert re.search(r"channels +none\n +dashboard +http://127.0.0.1:8470/#token=", shown)
        run(down)
        assert enter("rtchan lab status")[0] == 1


def test_a_table_is_recognised_after_a_restart(start_lab, tmp_path):
    rows = ["h1,h2,1Mbps,50ms,"] * 2 + ["h1,h2,1Mbps,50ms,+1h", "h2,h1 h3,1Mbps,50ms,"]
    table = tmp_path / "table.csv"
    table.write_text("\n".join(["source,destination,rate,deadline,start", *rows]))
    with start_lab("line:3") as lab:
        first = lab.json("apply", table)
        assert [it["match"] for it in first["channels"][:2]] == ["ip", "udp/20001"]
        assert lab.measure("h1", "h2", count=20, port=20001)["h2"].lost == 0
        assert lab.client.show(first["channels"][0]["id"])["usage"]["packets"] < 20
        before = lab.client.channels()
        lab.kill_controller()
        assert "no rtchan controller answers" in lab.json("lab", "status")["trouble"]
        lab.start_controller()
        table.write_text("\n".join(["source,destination,rate,deadline,start", *rows[::-1]]))
        assert lab.json("apply", table)["unchanged"] == len(rows)
        assert lab.client.channels() == before
        on_host = lab.rtchan("apply", table, on="h1", check=False)
        assert (on_host.returncode, "row 1: h1 may not" in on_host.stderr) == (1, True)
        assert [it["source"] for it in lab.json("release", "--all", on="h1")] == ["h1"] * 3
        assert "Traceback" not in lab.controller_log()
