"""The search for the cheapest secure schedule."""
