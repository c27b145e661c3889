"""Default intensities driven by basic affine processes."""
