"""Least-cost design of water distribution networks for a required reliability."""
