"""What the evidence supports: the global test, model choice, selection and cross-validation."""
