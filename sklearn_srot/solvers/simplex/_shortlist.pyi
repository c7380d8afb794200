from sklearn_srot._typing import Indices
from sklearn_srot.geometry._oracle import Oracle

class Shortlist:
    def __init__(
        self, oracle: Oracle, rows_of_column: Indices, columns_of_row: Indices
    ) -> None: ...
