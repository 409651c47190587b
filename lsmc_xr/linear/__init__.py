"""Two-stage linear models, conditions on lengths, and variance components (Tuček and Marek 2006)."""
