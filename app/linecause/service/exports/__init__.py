"""Results for other tools: CSV, Excel and the SQL view."""
