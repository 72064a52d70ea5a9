"""The noise matrices of a model, as sparse blocks and sparse factors."""
