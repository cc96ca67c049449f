import asyncio
import inspect
from collections import Counter

import pytest
import pytest_asyncio

pytest.register_assert_rewrite("tests.mechanism.bench")

TASK_ENDS_S = 2.0


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped, as CI does")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if sampled := item.get_closest_marker("one_in"):
            if cases[item.function] % sampled.args[0]:
                item.add_marker("long")
            cases[item.function] += 1
        if inspect.iscoroutinefunction(getattr(item, "function", None)):
            shared = any(mark.kwargs.get("loop_scope") == "module" for mark in item.iter_markers("asyncio"))
            # First, so that it ends after the fixtures that own tasks.
            item.fixturenames = ["_no_task_left_by_module" if shared else "_no_task_left", *item.fixturenames]


@pytest_asyncio.fixture
async def _no_task_left():
    yield
    await _require_no_task()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def _no_task_left_by_module():
    yield
    await _require_no_task()


async def _require_no_task():
    """A task that has been told to end gets a moment to do so."""
    if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        _, left = await asyncio.wait(tasks, timeout=TASK_ENDS_S)
        assert not left, "these tasks were left running"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _forbid_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _forbid_skip((yield), collector.config)


def _forbid_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Skipped, which --no-skips forbids: {report.longrepr}"
    return report
