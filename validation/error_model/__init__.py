"""The error model's summed tail on many spans of measured histories."""
