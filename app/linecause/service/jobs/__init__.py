"""Work kept in the database: claim, lease, finish and sweep."""
