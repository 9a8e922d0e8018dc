"""What reacts to the voltage in every case."""
