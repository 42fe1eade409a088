"""From columns to a design: variables, their coding, the matrix and the response."""
