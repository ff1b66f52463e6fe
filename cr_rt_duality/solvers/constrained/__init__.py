"""Obstacles, limited slopes and the total variation."""
