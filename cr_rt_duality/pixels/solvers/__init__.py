"""The iterations that give a flux and an image. The bounds rely on neither."""
