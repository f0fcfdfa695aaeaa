"""Ground states of ferromagnets by maximum flow."""
