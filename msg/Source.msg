# A triangulated source.

uint32 id
# Metres, in the map frame.
geometry_msgs/Point position
# Of (x, y, z), row-major, in square metres.
float64[9] covariance
# The beacon's name, or empty.
string beacon
