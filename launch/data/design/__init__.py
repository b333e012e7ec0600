"""Sheets → the model's matrices: which rows and columns count, and how words become numbers."""
