"""Users' DOLFINx functions as fields on the simplices."""
