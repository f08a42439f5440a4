"""The routes of the dashboard. Each calls the same service functions as the API."""
