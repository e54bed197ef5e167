# A block of samples from every channel of an array. Aim for at most 200 a second of 100 kB each.

# stamp: time of the first sample. frame_id: the array's frame.
std_msgs/Header header
# Index of the first sample, counted from the start of the stream, lost samples included.
uint64 first_sample
uint32 channels
# Samples a second, per channel.
float64 sample_rate
# Hz. 0 for real samples.
float64 center_frequency
# s8, s16, s24, s24_32, s32, their unsigned u forms, f32 or f64. IQ has a c in front: cf32, cs16, cu8.
string encoding
# Little-endian and interleaved: every channel of one sample, then the next sample. I precedes Q.
uint8[] data
