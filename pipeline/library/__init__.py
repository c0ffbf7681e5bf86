"""What a Python program sees of a survey. It stands above the survey and the readers."""
