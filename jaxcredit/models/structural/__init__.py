"""Default at maturity: Merton (1974), and its extension to jumps and seniority by Chen and Panjer (2002)."""
