"""Numerics that the filters share. Each compiled kernel is tested against its plain form."""
