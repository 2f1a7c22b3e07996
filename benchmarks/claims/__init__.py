"""The claims of docs/benchmarks.md, each as one plot and one table of the saved results."""
