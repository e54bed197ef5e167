# Every source at one moment. Empty in silence.

# stamp: end of the newest sample used, never the time of publishing. frame_id: the array's frame.
std_msgs/Header header
Doa[] doas
