"""Rating chains: agency matrices, their generators, and the models of Jarrow, Lando and Turnbull and of Lando."""
