from hdreg.solvers.engine.penalty import EntrywisePenalty

class FoldedConcave(EntrywisePenalty):
    def __init__(self, name: str, gamma: float) -> None: ...
