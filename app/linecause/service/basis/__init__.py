"""What every resource stands on: configuration, the database, and the forms of replies."""
