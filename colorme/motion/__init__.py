"""How the sample moves: the stage's drift, the sample's own flow, and moving frames back."""
