"""Thin routes, one module per feature."""
