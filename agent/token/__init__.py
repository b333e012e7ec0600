"""The token, and the sums that its rounds gather."""
