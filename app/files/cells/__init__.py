"""What the cells of a column mean: numbers, dates, booleans, categories or ids."""
