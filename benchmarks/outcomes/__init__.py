"""Binary, count and ordinal outcomes."""
