"""MAT, npz and Matrix Market files, turned into a model."""
