"""What each chart shows, for the report and for matplotlib alike."""
