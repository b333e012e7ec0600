"""A study that is run in this process, and its tables."""

import pandas as pd

from launch.studies.compare import Study, View


def study(methods, shards=None, trials=1, hops=50, vary=(), view=None, test=None, **options):
    """In this process."""
    made = Study(shards, options, methods.split(","), dict(vary), trials, hops, view or View(), test)
    list(made.run(map))
    return made


def frame(rows):
    head, *rest = rows
    return pd.DataFrame(rest, columns=head)
