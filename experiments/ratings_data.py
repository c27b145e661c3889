"""A made-up transition matrix for the rating experiments."""

import jaxcredit as jc


def made_up_matrix() -> jc.TransitionMatrix:
    """In percent with withdrawn ratings, and with zeros where agencies print them."""
    grades = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
    percent = [
        [88.0, 7.0, 0.8, 0.2, 0.0, 0.0, 0.0, 0.0, 4.0],
        [0.8, 87.0, 7.4, 0.6, 0.1, 0.1, 0.0, 0.0, 4.0],
        [0.1, 2.2, 87.0, 5.4, 0.5, 0.2, 0.05, 0.05, 4.5],
        [0.0, 0.2, 4.5, 84.5, 4.2, 0.8, 0.15, 0.25, 5.4],
        [0.0, 0.1, 0.4, 5.5, 76.5, 7.2, 0.9, 1.1, 8.3],
        [0.0, 0.0, 0.2, 0.4, 5.0, 74.4, 4.6, 5.2, 10.2],
        [0.0, 0.0, 0.2, 0.4, 1.2, 10.0, 51.2, 25.0, 12.0],
    ]
    return jc.TransitionMatrix.from_table(grades, [*grades, "D", "NR"], percent)
