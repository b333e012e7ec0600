"""A run that changes: from a join, a leave or an update to the next revision. Nothing is written or started here."""
