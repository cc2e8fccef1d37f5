"""Optics: the pixel size, the PSF and its width, Ψ, Ψ⊙Ψ, the Gram matrix, and tiles."""
