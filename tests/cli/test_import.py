"""`import --requests` writes both of its files, or neither."""

import csv
import json
import os

import pytest
from click.testing import CliRunner

from rtchan import plan
from rtchan.cli.group import rtchan
from rtchan.formats.text import write_together
from rtchan.model.errors import InputError
from tests.formats.importers.test_wopanets import flow, wopanets


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_text(wopanets(flow("sb", terms='max-payload="60" period="1"')))
    (tmp_path / "net").write_text("earlier")
    return tmp_path


def is_untouched(folder):
    return sorted(os.listdir(folder)) == ["in", "net"] and (folder / "net").read_text() == "earlier"


def test_import_then_plan(folder, caplog):
    done = CliRunner().invoke(rtchan, "import in -o net --requests t.csv --deadline 9ms --json")
    assert json.loads(done.stdout)["requests"] == 1
    assert (folder / "t.csv").read_text().splitlines()[1] == "a,b,100B,1ms,9ms,s,f"
    assert sorted(os.listdir(folder)) == ["in", "net", "t.csv"]
    assert "1 admitted (800kbps)" in CliRunner().invoke(rtchan, "plan net t.csv").stdout
    rows = list(csv.DictReader((folder / "t.csv").read_text().splitlines()))
    assert plan("net", rows) == plan("net", "t.csv")
    assert "not used" not in caplog.text
    assert plan("net", [rows[0] | {"name": "f"}])["admitted"] == 1
    assert "columns not used: name (a heading like '# name'" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o net --requests no/t.csv", "cannot write no/t.csv"),
        ("-o net --requests /dev/full", "No space left"),
        ("-o /dev/full --requests net", "No space left"),
        ("-o net --requests ./net", "both go to"),
        ("-o net --requests in", "is read"),
        ("-o net --requests t.xlsx", "writes CSV"),
        ("--requests -", "standard output"),
        ("-o net --deadline 1ms", "give --requests too"),
        ("-o net --requests t.csv --deadline 2h", "--deadline: it must be from"),
    ],
)
def test_a_refusal_changes_no_file(folder, options, message):
    assert message in str(CliRunner().invoke(rtchan, f"import in {options}").exception)
    assert is_untouched(folder)


@pytest.mark.parametrize("first", ["net", "new"])
def test_the_first_file_is_put_back_if_the_second_cannot_take_its_place(folder, monkeypatch, first):
    def replace(old, new, really=os.replace):
        if new.endswith("t.csv"):
            raise PermissionError(1, "Operation not permitted")
        really(old, new)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(InputError, match=r"cannot write t\.csv"):
        write_together({first: "network", "t.csv": "table"})
    assert is_untouched(folder)
