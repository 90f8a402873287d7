"""Files and plots of meshes with named fields."""
