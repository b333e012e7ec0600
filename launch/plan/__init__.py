"""Settings → a checked plan for a run. Nothing is written or started here."""
