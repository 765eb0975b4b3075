"""The mean transition matrix from rating totals alone: Gagliardini and Gouriéroux's 5.2 and 5.3."""
