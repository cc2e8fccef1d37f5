"""The entry points: one movie, a time lapse, a whole experiment and a batch of files."""
