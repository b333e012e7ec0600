"""Everything that one agent is. Run one with `python -m agent config.toml`.

`agent.losses` is public, for writing a loss of your own; the other modules are internal.
This file imports nothing, so that BLAS can be limited to one thread before numpy loads.
"""
