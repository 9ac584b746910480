"""The bootstrap's draws: multipliers, refitting, and a module for each error model."""
