"""How the errors of products depend on one another, and the whitening that undoes it."""
