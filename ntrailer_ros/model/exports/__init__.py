"""The derived model as text, LaTeX, numpy, C and CasADi."""
