"""Averaged transfers of many revolutions (Wiesel and Alfano 1985)."""
