"""What the compiled solvers share: vector kernels, design matrices and factors."""
