# The direction toward one source, in the array's frame (REP 103).

# A line or flat array cannot tell its two sides apart.
uint8 AMBIGUITY_MIRROR=1
# Another direction in the searched sector fits as well: the sensors are too far apart.
uint8 AMBIGUITY_GRATING=2

# Stays the same for as long as the source is followed.
uint32 id
# Radians, counter-clockwise from +x. NaN for an upright line.
float64 azimuth
# Radians, up from the xy plane. NaN for any other line.
float64 elevation
# Unit vector toward the source, with a NaN angle taken as 0.
geometry_msgs/Vector3 direction
# Of (azimuth, elevation), row-major, in square radians.
float64[4] covariance
# Radians a second. With an IMU or odometry, the array's own turning is left out.
float64 azimuth_rate
float64 elevation_rate
# At one sensor, in squared input units. For sound, only the bins that back the source count.
float64 power
# Hz: lowest and highest frequency of most of that power.
float64[2] band
# The beacon's name, or empty.
string beacon
# From 0 to 1. A ranking, not a probability.
float32 confidence
# The AMBIGUITY flags that apply, or 0.
uint8 ambiguity
# A line array's axis: the source lies on a cone around it. Zero for other arrays.
geometry_msgs/Vector3 line_axis
