"""Samples to features: buffer, mark, reference, resample, filter, segment."""
