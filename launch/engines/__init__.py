"""Engines: where the agents run. All drive the same protocol code."""
