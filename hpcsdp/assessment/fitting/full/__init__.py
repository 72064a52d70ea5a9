"""The default model, in which the catches are observations that inform the fit."""
