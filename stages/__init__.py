"""The science: arrays in, arrays out. No files, Dask, clock or printing."""
