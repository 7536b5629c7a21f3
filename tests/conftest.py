"""Marks the offline tests, and measures their coverage if COVERAGE_FOLDER says where to keep it.

A test is offline if it starts no controller, etcd, browser or lab, and needs no root. Only those
tests are measured: tracing slows Python down, and the others depend on timing.
"""

import os
import re
from contextlib import nullcontext
from pathlib import Path

import pytest

_TESTS = Path(__file__).parent
_PATHS_WITH_SERVERS = [
    _TESTS / path
    for path in ("api", "lab", "cli/test_process.py", "openflow/test_tls.py", "test_surface.py")
]
_FIXTURES_WITH_SERVERS = {"etcd", "switchless_controller"}
_TESTS_FOR_ROOT = {"test_a_restore_by_root_leaves_files_that_the_folder_s_owner_can_open"}


def _start_coverage():
    folder = os.environ.get("COVERAGE_FOLDER")
    if not folder:
        return None
    from coverage import Coverage

    coverage = Coverage(
        data_file=Path(folder, "coverage").absolute(),
        data_suffix=True,
        config_file=_TESTS.parent / "pyproject.toml",
        source=[str(_TESTS.parent / "controller" / "rtchan")],
    )
    coverage.start()
    return coverage


# Tracing starts before any other conftest.py imports rtchan, so that top-level lines count.
_coverage = _start_coverage()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not _needs_a_server(item) and item.name not in _TESTS_FOR_ROOT:
            item.add_marker("offline")


def _needs_a_server(item):
    # A test that runs on both stores asks for the etcd fixture as it runs, so only its id tells.
    case = item.callspec.id if hasattr(item, "callspec") else ""
    return (
        any(item.path.is_relative_to(path) for path in _PATHS_WITH_SERVERS)
        or not _FIXTURES_WITH_SERVERS.isdisjoint(item.fixturenames)
        or bool(re.search(r"(^|[+-]| to )etcd($|[+-])", case))
    )


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    try:
        return (yield)
    finally:
        if _coverage:
            _coverage.stop()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    is_measured = _coverage and item.get_closest_marker("offline")
    with _coverage.collect() if is_measured else nullcontext():
        return (yield)


def pytest_unconfigure():
    if _coverage:
        _coverage.save()
