"""Uncertainty, sampling and the reliability measures. Private."""
