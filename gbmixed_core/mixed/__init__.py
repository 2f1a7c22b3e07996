"""The mixed model of one outcome: its likelihood, its fit, and what it says of rows and clusters."""
