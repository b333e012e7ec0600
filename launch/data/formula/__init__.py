"""--formula: its terms, the arithmetic within them, and the columns that they make."""
