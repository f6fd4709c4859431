"""Forecasts from a fit, under its scenarios, and how well they and others have done."""
