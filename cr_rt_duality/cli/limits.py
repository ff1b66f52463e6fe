"""What a formula may contain. Apart from the parser, so that the help loads no libraries."""

MOST_CHARACTERS = 2000
MOST_NESTING = 60
# Of one entry, with all products of matrices written out.
MOST_OPERATIONS = 10_000
FUNCTION_NAMES = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("exp", "log", "ln", "sqrt", "erf", "abs", "sign", "min", "max", "where"),
)
