# What the tracker knows of its input, for a display. /diagnostics tells the same.

# stamp: end of the newest sample used. frame_id: the array's frame.
std_msgs/Header header
# For each sensor: its input channel, counted from 0.
uint32[] channels
# Its mean power since the last message, as it came in, in squared input units.
float64[] powers
# Why it is left out: "silent" or "noisy". Empty if it is used.
string[] faults
# The warnings that hold now, in words.
string[] warnings
