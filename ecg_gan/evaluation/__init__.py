"""Measures of synthetic beats, and the reports made from them."""
