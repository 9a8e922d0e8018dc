"""Risk measures: sample values in, a value and one weight per sample out."""
