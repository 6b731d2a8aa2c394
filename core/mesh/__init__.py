"""Curved triangles and tetrahedra that fill a domain. The kernel method itself needs none of this.

The finite-element reference solves on these meshes, and the results are integrated over them.

Begin with `lagrange`, which defines the unit simplex and the polynomials on it, and `quadrature`, which integrates over
it. `meshing` and `solids` generate straight meshes, `curved` fits their cells to the boundary and the interfaces, and
`layers` slices them into the `elements` on which a solution is a polynomial. `maps` transforms gradients, volumes and
normals from the unit simplex to an element.
"""
