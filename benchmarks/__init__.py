"""Speed, memory and accuracy. Run one with python -m benchmarks.NAME, on an idle machine."""
