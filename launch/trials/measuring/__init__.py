"""What a study measures beside the error of one x: the agents' disagreement, their work, and a user's metric."""
