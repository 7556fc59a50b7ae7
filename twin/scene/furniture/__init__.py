"""Furniture from files: meshes, URDF and MoveIt scenes, cut into convex pieces."""
