"""Treatment effects: each row's in `individual`, and their mean in `average`."""
