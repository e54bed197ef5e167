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
      scenario: talkers
      duration_s: 10.0
      delta: 0.01
      gamma: 3.0
