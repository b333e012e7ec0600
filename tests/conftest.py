import os

from hypothesis import settings

from agent.threads import ONE_THREAD

os.environ.update(ONE_THREAD)
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")
