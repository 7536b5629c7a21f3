import csv
import json

from click.testing import CliRunner

from rtchan.cli.group import rtchan


def test_a_quick_run_writes_every_figure_and_judges_the_claims(tmp_path):
    result = CliRunner().invoke(
        rtchan, ["reproduce", "ervc", "--quick", "--json", "-o", str(tmp_path / "out")]
    )

    summary = json.loads(result.stdout)
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names >= {f"figure-{n:02}.{kind}" for n in range(9, 14) for kind in ("csv", "png")}
    assert len(summary["files"]) == len(names)
    report = (tmp_path / "out/report.md").read_text(encoding="utf-8")
    assert all(claim["found"] in report for claim in summary["claims"])
    rows = list(csv.DictReader((tmp_path / "out/figure-09.csv").open(encoding="utf-8")))
    heavy = {row["scheme"]: float(row["blocking"]) for row in rows if row["load"] == "0.6"}
    assert heavy["ERVC, τ = 1"] < heavy["IRVC"]
