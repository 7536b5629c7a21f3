"""Prints the coverage of each layer: python -m tests.coverage_summary FOLDER

FOLDER holds the data that pytest has written with COVERAGE_FOLDER=FOLDER in its environment.
"""

import sys
from collections import Counter
from pathlib import Path

from coverage import Coverage

PACKAGE = Path(__file__).resolve().parents[1] / "controller" / "rtchan"


def summary(folder, package=PACKAGE):
    """A line for each layer and one for all of them. A file that nothing imported counts too."""
    coverage = Coverage(data_file=Path(folder, "coverage"), config_file=False)
    coverage.load()
    coverage.combine()
    statements, missed = Counter(), Counter()
    for path in sorted(package.rglob("*.py"), key=lambda path: (path.parent == package, path)):
        _, in_file, _, missed_in_file, _ = coverage.analysis2(str(path))
        layer = path.relative_to(package).parts[0] if path.parent != package else "top level"
        statements[layer] += len(in_file)
        missed[layer] += len(missed_in_file)
    statements["all"], missed["all"] = statements.total(), missed.total()
    yield f"{'':<12}{'statements':>11}{'not run':>9}{'run':>7}"
    for layer, count in (+statements).items():
        percent = 100 * (count - missed[layer]) // count
        yield f"{layer:<12}{count:>11,}{missed[layer]:>9,}{percent:>5} %"


if __name__ == "__main__":
    if any(Path(sys.argv[1]).iterdir()):
        print(*summary(sys.argv[1]), sep="\n")
    else:
        print("nothing was measured")
