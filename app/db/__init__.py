"""Tables and queries. All SQL is here; `transactions/` and `jobs/` begin and end the transactions."""
