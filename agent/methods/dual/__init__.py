"""What the methods whose shares are subgradients have in common: a certificate by the duality gap."""
