"""Forecasts from a cluster's id and a time alone: within the follow-up, and beyond it."""
