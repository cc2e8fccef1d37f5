"""Step 1: the variance r and its support Ω, by CEL0 and then a refinement."""
