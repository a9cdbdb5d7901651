"""The parts of `SplitPipe`."""
