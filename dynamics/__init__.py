"""The road: scenario types, traffic models and the relaxed programme. No Ray, no files."""
