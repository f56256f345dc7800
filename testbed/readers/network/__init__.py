"""A network's buses and branches, and their regions."""
