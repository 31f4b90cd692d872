"""Direct collocation with nonlinear programming (Enright and Conway 1991)."""
