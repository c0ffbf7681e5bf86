"""Synthetic days, as files or as a stream."""
