"""Gagliardini and Gouriéroux's diagnostics of the observed matrices, which need no model."""
