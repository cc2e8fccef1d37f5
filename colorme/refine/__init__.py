"""The refinement of step 1: the terms of the frames' likelihood, the prior, and their solver."""
