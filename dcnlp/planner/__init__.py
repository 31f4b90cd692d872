"""Picks guesses, changes the burn structure and certifies."""
