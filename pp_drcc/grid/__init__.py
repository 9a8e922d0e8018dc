"""What the net says: its circuit, elements, limits and topology, checked."""
