"""The Celery worker of the deployed set-up; `linecause worker` runs it."""
