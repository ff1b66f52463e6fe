"""Output folders, ParaView files and the stored format."""
