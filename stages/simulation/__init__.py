"""Synthetic skies."""
