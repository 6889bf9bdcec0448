"""What follows from one fit: forecasts, predictive densities, impulse responses, leave-one-out."""
