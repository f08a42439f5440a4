"""Running unattended: health, metrics, logs and retention."""
