# Every talker who is known, whether speaking or not.

# stamp: end of the newest sample used. frame_id: the array's frame, which the directions are in.
std_msgs/Header header
# The frame of the positions.
string map_frame
Talker[] talkers
# The number of the talker who holds the floor, or held it last. 0 if there is none.
uint32 attended
# The id of each track in the DoaArray of this stamp, and its chance of being speech, from 0 to 1.
uint32[] track_ids
float32[] track_speech
