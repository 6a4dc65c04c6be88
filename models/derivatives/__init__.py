"""Derivatives by finite differences, and the rounding that limits them."""
