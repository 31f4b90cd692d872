"""Kernels, sparse programs, Newton's method and integration. Nothing here knows an orbit."""
