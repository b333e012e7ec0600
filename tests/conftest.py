import gc
import os
import signal

import pytest
from hypothesis import settings

from agent.runtime.threads import ONE_THREAD

pytest.register_assert_rewrite("tests.newton_claims", "tests.pooled")
os.environ.update(ONE_THREAD)
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"  # as in `connect`, which says why
# The tests start hundreds of interpreters, and each would otherwise compile the project again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A shell's background job ignores Ctrl-C, and so would every script that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture
def studies_in_this_process(monkeypatch):
    """Spares a study its workers, each of which takes a second to start."""
    monkeypatch.setattr("launch.studies.parallel._Pool.map", lambda _, job, items: map(job, items))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries that the tests import stay to the end, so the garbage collector need never walk them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """The longest go first, so that no worker is left alone at the end: the manual's pages, then the slow tests."""
    items.sort(key=lambda item: (item.path.name != "test_docs.py", item.get_closest_marker("slow") is None))
