"""A design as works: what they are, why each is there, and where."""
