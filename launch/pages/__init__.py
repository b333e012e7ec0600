"""report.html and the live page: one page, with and without controls."""
