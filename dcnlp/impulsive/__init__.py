"""Impulsive transfers (Lawton 1991)."""
