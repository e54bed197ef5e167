# A block of one track's separated sound. A track's blocks follow each other without gap or overlap.

# stamp: time of the first sample, on the input's clock. frame_id: the array's frame.
std_msgs/Header header
# The track's id, as in Doa. On `beams`: the place in separation.beams_deg, from 1.
uint32 id
# Radians, as in Doa, at the header's stamp.
float64 azimuth
float64 elevation
# Samples a second: the input's.
float64 sample_rate
# Mono, in the input's units. Integer input is scaled to a full scale of 1.
float32[] samples
