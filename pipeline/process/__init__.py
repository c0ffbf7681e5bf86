"""The running process: its settings, and its progress on standard error."""
