# A ReSpeaker USB v2 with the 6-channel firmware. Not checked on hardware.
#   ros2 launch aopit_ros tracker.launch.py params_file:=config/respeaker.yaml
#   aopit track recording.wav --config config/respeaker.yaml --output bearings.csv
/**:
  ros__parameters:
    array:
      preset: respeaker_usb_v2  # the layout, and channels 1 to 4 of the 6
      frame_id: respeaker
    capture:
      device: ReSpeaker  # part of its name in `aopit devices`
    doa:
      max_sources: 2
