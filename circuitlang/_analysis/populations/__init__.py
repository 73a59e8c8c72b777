"""Probabilities over a population: random samples, their verdicts, and what statistics makes of them."""
