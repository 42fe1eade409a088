from hdreg.solvers.core.matrix import Matrix

class Predictors(Matrix):
    def __init__(self, base: Matrix, classes: int, intercept: bool) -> None: ...
