"""Plans over time: their tree of designs, and how it is scored, confirmed and read."""
