"""Gradient Boosted Mixed Models."""
