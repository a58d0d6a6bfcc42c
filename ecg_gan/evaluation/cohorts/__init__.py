"""Describe a cohort and compare its parts, for the reports of detectors and of groups."""
