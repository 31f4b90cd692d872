"""Fuel-optimal spacecraft trajectories."""
