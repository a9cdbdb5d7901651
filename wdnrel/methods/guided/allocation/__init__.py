"""Share out money among works, by what a measure forecasts of each."""
