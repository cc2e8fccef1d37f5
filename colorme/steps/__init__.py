"""The steps of the method over a whole frame. `pipeline.py` calls them in order."""
