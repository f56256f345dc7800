"""Files as text, tables and documents, however they were saved."""
