"""The static sky model, and each day's self-calibration against it."""
