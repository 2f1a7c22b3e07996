"""The one reader of cells: what a column holds, whether it came in a data frame, a file or JSON.

Start at `reader.py`. Each other file knows one way in which people write a value.
"""
