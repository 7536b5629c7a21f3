import csv
import json

from click.testing import CliRunner

from rtchan.cli.group import rtchan
from rtchan.reproduce.frame import Claim
from tests.reproduce.verdicts import assert_agrees


def test_a_quick_run_writes_every_figure_and_judges_the_claims(tmp_path):
    result = CliRunner().invoke(
        rtchan, ["reproduce", "ervc", "--quick", "--json", "-o", str(tmp_path / "out")]
    )

    summary = json.loads(result.stdout)
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names >= {f"figure-{n:02}.{kind}" for n in range(9, 14) for kind in ("csv", "png")}
    assert len(summary["files"]) == len(names)
    report = (tmp_path / "out/report.md").read_text(encoding="utf-8")
    claims = [Claim(**claim) for claim in summary["claims"]]
    for claim in claims:
        assert f"{claim.found} | {'agrees' if claim.holds else '**differs**'} |" in report
    assert_agrees(claims, "far fewer calls than IRVC", "goes towards one")
    # Erlang's formula gives 0.1 on ten servers at 7.51 erlangs. With T = 0.5 that is 5 erlangs for
    # ERVC, whose M/M/10 queue then refuses about 0.0015: some 70 times fewer, and not 100.
    assert [claim.holds for claim in claims if "at least 100 times" in claim.paper] == [False]
    rows = list(csv.DictReader((tmp_path / "out/figure-09.csv").open(encoding="utf-8")))
    heavy = {row["scheme"]: float(row["blocking"]) for row in rows if row["load"] == "0.6"}
    assert heavy["ERVC, τ = 1"] < heavy["IRVC"]
