"""Users' meshes: their tags and named parts, and their conversion to simplices."""
