# Written by `make generate`: copy it to change it. docs/parameters.md lists the other parameters.
/**:
  ros__parameters:
    format_version: 1
    array:
      shape: circle
      count: 8
      radius: 0.05
    input:
      sample_rate: 16000.0
    simulator:
      scenario: beacons
      duration_s: 40.0
      delta: 0.01
      gamma: 3.0
      snr_db: 10.0
    beacons:
      south_west:
        position: [0.5, 0.5, 1.0]
        band_hz: [2300.0, 2700.0]
      south_east:
        position: [9.5, 0.6, 1.0]
        band_hz: [3300.0, 3700.0]
      north_east:
        position: [9.4, 7.5, 1.0]
        band_hz: [4300.0, 4700.0]
      north_west:
        position: [0.6, 7.4, 1.0]
        band_hz: [5300.0, 5700.0]
      names: [south_west, south_east, north_east, north_west]
