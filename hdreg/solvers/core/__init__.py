"""What the compiled solvers share: factors, screening and the paths of columns."""
