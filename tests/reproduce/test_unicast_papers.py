from rtchan.reproduce import chen, shin, zhao
from rtchan.reproduce.frame import Run
from tests.reproduce.verdicts import assert_agrees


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
    assert_agrees(report.claims, "almost every request succeeds", "about 65 messages")


def test_chen_flooding_is_the_ceiling_and_the_dearest():
    report = chen.reproduce(Run(quick=True))
    success, messages, *_ = report.experiments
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
    assert_agrees(
        report.claims,
        "succeed almost as often as flooding",
        "far fewer than flooding",
        "rises with the imprecision",
        "cost much less",
    )


def test_zhao_theorems_hold():
    report = zhao.reproduce(Run(quick=True))
    assert_agrees(report.claims, "Theorem 2", "lose no feasible path")
    assert all(row["found"] for row in report.experiments[0].rows)
