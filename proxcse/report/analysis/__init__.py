"""The report of a whole analysis, composed of the tables and plots that results have."""
