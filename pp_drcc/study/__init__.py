"""All inputs of a call, read and checked, with their warnings."""
