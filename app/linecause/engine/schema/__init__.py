"""What goes into a fit and what comes out: products, settings, the result, and its words."""
