"""Whole files: rendering, jobs and batches."""
