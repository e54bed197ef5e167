# Two talkers' numbers have proved to be one person's.

# stamp: end of the newest sample used.
std_msgs/Header header
# The number that is given up. It is never used again.
uint32 number
# The number that the person goes on under.
uint32 into
