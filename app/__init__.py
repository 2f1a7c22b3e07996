"""The GBMixed HTTP service."""
