"""Cross-matching and interpretation of candidates."""
