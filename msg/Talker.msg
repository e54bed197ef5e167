# One person who has been heard to speak.

uint8 POSITION_UNKNOWN=0
# By the nearest laser return along the bearing.
uint8 POSITION_SCAN=1
# By the bearings along the robot's path.
uint8 POSITION_TRIANGULATION=2

# From 1. It stays the same through silence and after moving.
uint32 number
# The id, as in Doa, of the track that carries the talker now. 0 in silence.
uint32 track_id
# Radians and a unit vector, as in Doa. In silence: the last, turned with the array since.
float64 azimuth
float64 elevation
geometry_msgs/Vector3 direction
bool speaking
# Seconds since the talker last spoke.
float64 silent_for
# One of the POSITION constants.
uint8 position_source
# Metres, in the map frame. NaN if unknown.
geometry_msgs/Point position
# Of (x, y, z), row-major, in square metres. NaN if unknown.
float64[9] covariance
