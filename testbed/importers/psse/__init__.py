"""PSS/E raw and dyr files."""
