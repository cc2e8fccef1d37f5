"""Step 2: intensities on Ω."""
