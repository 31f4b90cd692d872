"""Plots, saved files and exports."""
