"""The studies of Qi, Liu, Chen, Yu and Yang (2026), section 4."""
