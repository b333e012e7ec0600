"""An agent as a process: its lock, its log, and the driver that carries out what the protocol asks.

This file imports nothing, so that BLAS can be limited to one thread before numpy loads.
"""
