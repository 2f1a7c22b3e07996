"""Accuracy, speed and memory, beside the paper's figures and other tools. Run `python -m benchmarks -h`."""
