"""Users' files as they are saved: packed, in some encoding, in cells. Tables are read through this too."""
