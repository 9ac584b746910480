"""How the bootstrap's draws are made: one file for each error model."""
