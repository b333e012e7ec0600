"""Users' files as they are saved: packed, in some encoding, in cells. Tables and constraints are read through this too."""
