# What one talker said between two pauses, as a speech recogniser takes it.

# stamp: time of the first sample, on the input's clock. frame_id: the array's frame.
std_msgs/Header header
# Time just after the last sample.
builtin_interfaces/Time end
# The number, as in Talker.
uint32 talker
# Radians, as in Doa, at the header's stamp.
float64 azimuth
float64 elevation
# Samples a second: 16000.
float64 sample_rate
# Mono, in the input's units. Integer input is scaled to a full scale of 1.
float32[] samples
