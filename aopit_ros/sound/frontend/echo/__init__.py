"""The canceller of the robot's own voice."""
