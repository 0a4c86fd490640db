"""Demand that is assumed, from sparse counts and a profile of the day."""
