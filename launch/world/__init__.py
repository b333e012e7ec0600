"""The network that a run is on, and how its links and agents behave."""
