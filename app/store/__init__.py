"""The store of a cohort in SQL, and its caches. Start at `sql_store.py`."""
