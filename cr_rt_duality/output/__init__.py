"""Tables, files and pictures of results."""
