"""Everything with an effect: files, Dask, the clock and the terminal."""
