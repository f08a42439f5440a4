"""The resources, one folder each, and in `basis` what they stand on."""
