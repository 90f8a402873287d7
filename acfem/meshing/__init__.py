"""Build, embed, refine and search meshes. Knows no energy."""
