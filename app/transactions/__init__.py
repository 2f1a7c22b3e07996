"""What each route does, as transactions around a cohort or the catalog. None knows about HTTP."""
