"""The risk of an event: on real cohorts, against a known hazard, and its cost."""
