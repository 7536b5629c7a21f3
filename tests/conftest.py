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
_TOO_SLOW_TO_TRACE = {
    "test_a_quick_run_writes_every_figure_and_judges_the_claims",
    "test_no_turn_exceeds_its_stated_work_whatever_is_asked",
    "test_one_bottleneck_is_a_queue_with_ten_servers",
    "test_one_bottleneck_of_ten_units_gives_erlang_b",
    "test_the_grid_saturates_where_the_paper_says",
    "test_through_any_history_the_promises_and_the_tables_hold",
    "test_through_random_changes_no_port_is_overbooked_and_no_bound_grows",
    "test_two_kinds_of_channel_give_the_blocking_of_kaufman_and_roberts",
    "test_waiting_for_room_lowers_the_blocking",
}
"""These long simulations run, but add nothing to the coverage, as tracing would triple them."""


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
    is_measured = is_measured and item.name.partition("[")[0] not in _TOO_SLOW_TO_TRACE
    with _coverage.collect() if is_measured else nullcontext():
        return (yield)


def pytest_unconfigure():
    if _coverage:
        _coverage.save()
