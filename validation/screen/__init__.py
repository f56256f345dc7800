"""The screened replay against the full one."""
