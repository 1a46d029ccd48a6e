"""Linear buckling: load factors and modes, their sensitivities, and their KS aggregate."""
