"""What the default preset adds to the paper so that plant data yield no false causes."""
