"""What the agents are asked to do: the settings, the declared problem, and which options go together."""
