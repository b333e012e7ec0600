"""Monte Carlo comparison of the methods, on the simulation engine."""
