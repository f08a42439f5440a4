"""Idempotency-Key: a retried POST creates nothing twice."""
