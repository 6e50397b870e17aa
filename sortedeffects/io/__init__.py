"""Tables in; JSON, RDS and LaTeX out."""
