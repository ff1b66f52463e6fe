"""What users state: problems and quantities."""
