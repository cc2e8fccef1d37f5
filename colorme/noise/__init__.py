"""The one model of a camera's noise, from which every step takes it.

Each pixel has a `variance` from frame to frame, and a `fixed_pattern` that no mean averages out.
Those under the `mask` tell nothing.
"""
