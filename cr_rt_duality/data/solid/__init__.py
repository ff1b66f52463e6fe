"""An elastic body: its material, its supports, its load and Korn's inequality."""
