"""What a model would show of a site's rows, and whether its rules allow that."""
