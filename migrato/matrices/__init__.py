"""Plain arrays in and out: generators, thresholds, mobility and classical estimates."""
