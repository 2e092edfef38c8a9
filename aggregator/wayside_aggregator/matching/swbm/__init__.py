"""The Selective Weighted Bayesian Model as published (Hyun 2016, chapters 3 to 5), kept as the mark to beat."""
