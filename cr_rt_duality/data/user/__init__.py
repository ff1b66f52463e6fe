"""What users give: numbers, formulas, dicts and densities."""
