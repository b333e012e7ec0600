"""What --private rests on: numbers as integers, masks, and a site's own rules."""
