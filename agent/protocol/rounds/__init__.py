"""Opening a round, adding to it and closing it, and what it shows."""
