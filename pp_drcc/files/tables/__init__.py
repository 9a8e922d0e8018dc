"""Tables of powers and prices, from CSV and Excel as people save them."""
