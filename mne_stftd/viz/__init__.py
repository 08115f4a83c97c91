"""Figures and report sections, drawn from arrays and ``Info`` alone."""
