"""The HTTP application: what all resources share, and the factory that joins them."""
