"""A schedule made elsewhere: completed from its tables, checked, and changed at a price."""
