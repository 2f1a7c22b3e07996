"""Tables and queries. All SQL is here; the services decide where transactions begin and end."""
