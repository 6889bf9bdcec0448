"""The posterior of the VAR to which the Minnesota prior is conjugate."""
