from hdreg.data.matrix import Matrix

class Predictors(Matrix):
    base: Matrix
    def __init__(self, base: Matrix, classes: int, intercept: bool) -> None: ...
