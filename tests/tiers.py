"""Seeded tests of which the quick tier runs only a sample."""

import pytest


def seeds(count, quick):
    """Parameters from 0 to `count`, all marked slow but the first `quick`."""
    return [pytest.param(seed, marks=() if seed < quick else pytest.mark.slow) for seed in range(count)]
