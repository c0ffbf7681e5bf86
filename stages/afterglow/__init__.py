"""Afterglow light curves and the population they are drawn from."""
