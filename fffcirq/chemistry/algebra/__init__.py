"""The fermion algebra: signs, determinants and orbital rotations, as plain numbers."""
