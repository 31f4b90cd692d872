"""Guesses for large transfers under J2, which wait for the node or the periapsis to drift."""
