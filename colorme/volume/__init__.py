"""From the pictures and the mean frames of a z stack's planes to one volume."""
