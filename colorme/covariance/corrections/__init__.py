"""The faults of cameras, lamps and stages: one `Correction` a file. `chain.py` lists them."""
