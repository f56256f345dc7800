"""Unit commitment against published solutions."""
