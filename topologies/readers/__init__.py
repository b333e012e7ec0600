"""Network files, in each format that is read."""
