"""The search on random small systems that are known to have a secure schedule."""
