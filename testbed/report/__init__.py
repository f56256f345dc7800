"""What a person looks at: pages, their charts, and figures for notebooks."""
