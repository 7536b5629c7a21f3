import csv
import io

import pytest

from rtchan.formats.csv_writer import csv_text, write_csv
from rtchan.model.errors import InputError


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\t=1", "\r=1", 'a;"=1', "a\t=1", "a\n=1"]
)
def test_text_is_no_formula_wherever_a_spreadsheet_splits(text, separator):
    written = csv_text([{"first": "a", text: text}])
    cells = [cell for row in csv.reader(io.StringIO(written), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_values():
    rows = [{"a": -1.5, "b": None, "c": True}, {"d": 'x,"y"', "a": ("h2", "h3")}]
    assert csv_text(rows) == 'a,b,c,d\n-1.5,,yes,\nh2 h3,,,"x,""y"""\n'
    assert csv_text([], ["a", "b"]) == "a,b\n"


def test_files(tmp_path):
    write_csv(tmp_path / "a.csv", [{"a": "old"}])
    write_csv(tmp_path / "a.csv", [{"a": "é"}])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == ["a\né\n".encode()]
    with pytest.raises(InputError, match="cannot write"):
        write_csv(tmp_path / "absent" / "a.csv", [])
