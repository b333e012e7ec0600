"""An agent's private rows, what the first round learns of everyone's, and their scaling."""
