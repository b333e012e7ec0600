"""Tables and a user's own code → the declared problem, checked."""
