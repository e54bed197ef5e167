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
      odometry_topic: odom
    simulator:
      scenario: machines
      duration_s: 60.0
      delta: 0.0
      gamma: 3.0
      wall_reflection: 0.5
      reverberation_s: 0.4
