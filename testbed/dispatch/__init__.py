"""Day-ahead unit commitment and reserve scheduling."""
