"""From fitted numbers to the diagnosis that an engineer reads."""
