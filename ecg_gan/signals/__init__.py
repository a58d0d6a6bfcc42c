"""ECG data and everything done to it without torch."""
