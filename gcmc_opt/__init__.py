"""Black-box optimization with geometrically coupled samples."""
