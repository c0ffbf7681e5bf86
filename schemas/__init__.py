"""Data definitions shared by every layer. Imports nothing else of slowglow."""
