"""Readers of daily maps."""
