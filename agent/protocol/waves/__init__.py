"""--walk wave: the token's holder splits it down a spanning tree, and merges what comes back."""
