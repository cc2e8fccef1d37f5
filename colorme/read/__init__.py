"""Reading: each format is a thin adapter to a `Stack`, and a `Movie` selects frames from it."""
