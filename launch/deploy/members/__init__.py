"""Sites that join a deployment, or leave it."""
