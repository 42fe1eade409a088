from hdreg.data.matrix import Matrix

class Rounded(Matrix):
    def __init__(self, base: Matrix) -> None: ...
