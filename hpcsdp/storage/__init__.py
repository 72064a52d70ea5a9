"""Results, checkpoints and tables on disk. Only this package imports h5py."""
