"""Economic against recorded default (Gu, Jiang, Ching and Zheng)."""
