"""Direct shooting: the arcs' lengths and the steering are the unknowns, and the state follows."""
