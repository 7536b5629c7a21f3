"""Marks the offline tests, and measures their coverage when `--coverage-data` is given.

A test is offline if it starts no controller, etcd, browser or lab, and needs no root. Only those
tests are measured: tracing slows Python down, and the others depend on timing.
"""

import re
from pathlib import Path

import pytest

_TESTS = Path(__file__).parent
_PATHS_WITH_SERVERS = [
    _TESTS / path
    for path in ("api", "lab", "cli/test_process.py", "openflow/test_tls.py", "test_surface.py")
]
_FIXTURES_WITH_SERVERS = {"etcd", "switchless_controller"}
_TESTS_FOR_ROOT = {"test_a_restore_by_root_leaves_files_that_the_folder_s_owner_can_open"}
_COVERAGE = pytest.StashKey()


def pytest_addoption(parser):
    parser.addoption(
        "--coverage-data",
        metavar="FOLDER",
        help="measure which lines of rtchan the offline tests run, and keep the data in FOLDER",
    )


def pytest_configure(config):
    if folder := config.getoption("--coverage-data"):
        from coverage import Coverage

        config.stash[_COVERAGE] = Coverage(
            data_file=Path(folder, "coverage").absolute(),
            data_suffix=True,
            config_file=_TESTS.parent / "pyproject.toml",
            source=[str(_TESTS.parent / "controller" / "rtchan")],
        )


def pytest_unconfigure(config):
    if coverage := config.stash.get(_COVERAGE, None):
        coverage.save()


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
def pytest_collection(session):
    """Collection is measured because it imports the modules, which runs their top-level lines."""
    return (yield from _measuring(session.config))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    if item.get_closest_marker("offline"):
        return (yield from _measuring(item.config))
    return (yield)


def _measuring(config):
    coverage = config.stash.get(_COVERAGE, None)
    if not coverage:
        return (yield)
    with coverage.collect():
        return (yield)
