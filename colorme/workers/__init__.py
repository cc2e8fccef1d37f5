"""Who does the work: threads, processes or a Dask cluster, within the machine's limits."""
