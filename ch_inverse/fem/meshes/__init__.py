"""Meshes of boxes, of triangles and tetrahedra, and from Gmsh."""
