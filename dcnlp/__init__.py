"""Fuel-optimal spacecraft trajectories."""

from dcnlp.averaged.estimate import averaged
from dcnlp.model.transform import transform, transform_transition

__all__ = ["averaged", "transform", "transform_transition"]
