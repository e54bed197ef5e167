"""Messages to estimates and back, the same for a live node and for a bag."""
