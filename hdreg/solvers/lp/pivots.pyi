from enum import IntEnum

class Outcome(IntEnum):
    OPTIMAL = 0
    INFEASIBLE = 1
    OUT_OF_PIVOTS = 2
    LOST = 3
