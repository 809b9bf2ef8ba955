"""Between the user's coordinates and the search's: bounds, fixed and integer coordinates."""
