"""What every package needs: errors, limits, array types, files, poses and the backend."""
