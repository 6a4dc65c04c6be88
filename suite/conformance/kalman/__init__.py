"""Comparing a recorded run with the Kalman filter, and naming the cause of a difference."""
