"""Orbits, coordinate sets and equations of motion, as CasADi expressions."""
