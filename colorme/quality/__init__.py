"""How far a result can be believed: estimates, warnings and resolution."""
