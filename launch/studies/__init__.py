"""A study: its cells, their tuning and trials, and its tables and figures."""
