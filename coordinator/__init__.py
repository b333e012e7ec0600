"""The passive observer: it records snapshots and measures their error. It sends nothing to an agent."""
