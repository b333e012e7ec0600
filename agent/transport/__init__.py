"""An agent's sockets and keys."""
