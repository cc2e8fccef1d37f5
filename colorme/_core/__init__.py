"""Numba kernels: arrays in, arrays out.

Every kernel releases the GIL and starts no thread, so the caller alone decides how many cores run.
"""
