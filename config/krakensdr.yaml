# A KrakenSDR's five antennas on a circle, at 433.92 MHz. Not checked on hardware.
#   ros2 launch aopit_ros tracker.launch.py params_file:=config/krakensdr.yaml pipe:=PIPE
#   aopit track capture.cf32 --config config/krakensdr.yaml --output bearings.csv
# The samples must be interleaved by channel. The KrakenSDR's own frames are planar.
/**:
  ros__parameters:
    array:
      preset: krakensdr
      radius: 0.2  # metres; the vendor's software calls this "spacing"
      carrier_hz: 433920000.0
      frame_id: krakensdr
    input:
      sample_rate: 2400000.0
      channel_count: 5
      encoding: cf32
    doa:
      max_sources: 2
