"""Run experiments: split them into steps, compute those anywhere, and write from one process."""
