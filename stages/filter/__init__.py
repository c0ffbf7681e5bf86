"""The point-source filter: each pixel's flux, without its neighbours or the telescope's faults."""
