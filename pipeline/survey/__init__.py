"""A survey and the flow of one day through it."""
