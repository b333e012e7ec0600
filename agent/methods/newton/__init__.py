"""Newton's method by rounds."""
