"""Multiple shooting on Pontryagin's equations."""
