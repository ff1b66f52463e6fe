"""Raviart–Thomas fields."""
