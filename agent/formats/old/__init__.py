"""One frozen step from each released format to the next. `versions.py` lists them.

A step knows only plain values and bytes, and never the present layout. So a later change cannot alter what it does.
"""
