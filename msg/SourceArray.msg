# Every source whose position is known.

# stamp: that of the newest bearing used. frame_id: the map frame.
std_msgs/Header header
Source[] sources
