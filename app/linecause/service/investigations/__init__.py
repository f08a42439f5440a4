"""What follows a fit: what if, which products, which kind of defect, and did it work."""
