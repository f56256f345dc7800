"""Two events in Great Britain, replayed from their published facts."""
