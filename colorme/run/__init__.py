"""Running: the pipeline, its entry points, tiles on workers, time lapses and batches."""
