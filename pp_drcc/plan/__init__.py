"""From the arguments of a call to its schedule: reading, splitting into tasks, and joining their outcomes."""
