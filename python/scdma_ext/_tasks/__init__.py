"""Whole jobs, as both Python users and the commands call them."""
