"""The use cases. Each decides its own transactions, and none knows about HTTP."""
