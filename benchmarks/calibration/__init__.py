"""Whether intervals and chances hold, for every family: within follow-up, beyond it, and with gaps."""
