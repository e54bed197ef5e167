# The tracked subspaces: one for each frequency bin of sound, or a single one.

# stamp: end of the newest sample used. frame_id: the array's frame.
std_msgs/Header header
uint32 sensors
uint32 rank
# Hz, one for each basis. 0 for a stream without geometry.
float64[] frequencies
bool is_complex
# Row-major [frequency][sensor][rank], then [real, imaginary] if complex.
# Columns are orthonormal, strongest first.
float32[] bases
# [frequency][rank], in squared input units. Integer input is scaled to a full scale of 1.
float64[] signal_powers
# [frequency], per dimension outside the subspace, in the same units.
float64[] noise_powers
# The alpha weight of each sensor, from 0 (rejected) to 1 (trusted).
float32[] sensor_weights
# The alpha weight of the newest sample as a whole. For sound, the share of samples kept.
float32 sample_weight
