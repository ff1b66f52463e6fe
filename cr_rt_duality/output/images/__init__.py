"""Reading and writing raster images."""
