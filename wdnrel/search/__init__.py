"""Search methods, scoring, confirmation, results and checkpoints. Private."""
