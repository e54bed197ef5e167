# A KrakenSDR's five antennas on a circle, at 433.92 MHz. Not checked on hardware.
#   ros2 launch aopit_ros tracker.launch.py params_file:=config/krakensdr.yaml pipe:=PIPE
#   aopit track capture.cf32 --config config/krakensdr.yaml --output bearings.csv
# Raw samples must be interleaved by channel. For the KrakenSDR's own frames, from .iqf files or
# kraken://HOST:PORT, the preset and the radius are enough.
/**:
  ros__parameters:
    array:
      preset: krakensdr
      radius: 0.2  # metres; the vendor's software calls this "Array Radius"
      carrier_hz: 433920000.0
      frame_id: krakensdr
    input:
      sample_rate: 2400000.0
      channel_count: 5
      encoding: cf32
