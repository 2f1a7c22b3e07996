"""Further groups: sites, clinicians and lecturers."""
