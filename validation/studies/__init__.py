"""The paper's studies: `python -m validation.studies [NUMBER ...]`."""
