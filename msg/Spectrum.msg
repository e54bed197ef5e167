# The power spectrum of IQ input, over the samples of one estimate.

# stamp: end of the newest sample used. frame_id: the array's frame.
std_msgs/Header header
# Hz: the first bin's radio frequency, and the step to the next.
float64 first_frequency
float64 spacing
# In each bin at one sensor, in squared input units.
float32[] powers
