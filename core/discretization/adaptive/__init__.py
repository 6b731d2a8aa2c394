"""Adaptive refinement: small kernels where the solution needs them, and large ones elsewhere.

The method remains least-squares collocation with one dense QR factorisation; only the point placement changes. Boxes,
the *cells*, tile the domain. Each cell has one kernel, whose width along each axis is proportional to the cell's, and a
few collocation points. After a solve, the cells with a large residual are bisected, and the problem is solved again.
The idea is that of Driscoll and Heryudono (Adaptive residual subsampling methods for radial basis function
interpolation and collocation problems), here with oversampling and with cells that may be thin along some axes only.
The loop itself is `solve_steps` in `core/refinement.py`.

The design choices and their reasons:

- ε times a cell's side is the same in every cell: 0.4 at τ = 5 in 2-D. That is the minimum at which neighbouring
  kernels stay linearly independent in double precision.
- Three layers of centres lie beyond the boundary at τ = 5, two in 3-D, and more for a smoother kernel. They serve the
  same purpose as in the enriched space.
- A row of Σ aᵢⱼ∂ᵢ∂ⱼ + Σ bᵢ∂ᵢ + c, on a cell with sides hᵢ, is divided by Σ|aᵢᵢ|/hᵢ² + Σ|bᵢ|/hᵢ + |c|, and multiplied by
  h^(−0.2). This gives every row the unit of u, and replaces ϑ.
- A region's rows are scaled by k/k_min, because a small error in a good conductor is a large flux in a poor one.
- The estimate is the maximum scaled residual, times twice the ratio of error to residual measured on the previous
  step, because errors can accumulate from cell to cell.
- A cell is marked by the variation of the residual within it, not by its magnitude. Least squares spreads the
  residual of a layer smoothly over cells that are already resolved.

The modules are:

    cells        the boxes and their bisection
    features     the boundary, the corners and the interfaces of the problem
    seeding      a priori refinement, before the first solve
    cell_points  the collocation points in the cells, on the boundary and on the interfaces
    centers      the kernels of the cells
    collocation  the rows at those points, and their scales
    estimate     the error estimate, from the residual at validation points
    marking      the cells and axes to bisect next
    steps        the record of a step, and the limits of the loop
"""
