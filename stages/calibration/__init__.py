"""The reference sky and each day's self-calibration."""
