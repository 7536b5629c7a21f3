from rtchan.reproduce import chen, shin, zhao
from rtchan.reproduce.frame import Run


def test_shin_at_light_load():
    report = shin.reproduce(Run(quick=True))
    rows = {
        (each.name, row["network"], row["scheme"]): row[each.name].mean
        for each in report.experiments
        for row in each.rows
        if row["load_percent"] == 10
    }
    assert {value for key, value in rows.items() if key[0] == "success"} == {1}
    for network, links in (("5×5 mesh", 40), ("5×5 torus", 50)):
        assert links < rows["messages", network, "flooding"] < 2 * links
        assert rows["messages", network, "SPF-5"] <= 2 * 8


def test_chen_flooding_is_the_ceiling_and_the_dearest():
    success, messages, *_ = chen.reproduce(Run(quick=True)).experiments
    points = {}
    for row in success.rows:
        place = row["imprecision_percent"], row["deadline_ms"]
        points.setdefault(place, {})[row["scheme"]] = row["success"].mean
    assert len(points) == 2 * 13
    assert all(point["flooding"] == max(point.values()) for point in points.values())
    sent = [
        sum(row["messages"].mean for row in messages.rows if row["scheme"] == scheme)
        for scheme in ("shortest path", "tickets", "flooding")
    ]
    assert 0 < sent[0] < sent[1] < sent[2]


def test_zhao_theorems_hold():
    report = zhao.reproduce(Run(quick=True))
    assert [claim.holds for claim in report.claims[:2]] == [True, True]
    assert all(row["found"] for row in report.experiments[0].rows)
