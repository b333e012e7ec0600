"""A run with no launcher: what `deploy` writes, and what each `site` adds."""
