"""The world that a run imitates: its settings, its chance, its links' timetables, and its delays and losses."""
