# Written by `make generate`: copy it to change it. docs/parameters.md lists the other parameters.
/**:
  ros__parameters:
    format_version: 1
    array:
      shape: line
      count: 20
      spacing: 0.5
      carrier_hz: 299792458.0
    input:
      sample_rate: 100.0
    tracker:
      rank: 3
      step_size: 0.2
    doa:
      sources: 3
    output:
      rate_hz: 50.0
    simulator:
      scenario: doa
      duration_s: 10.0
      noise: cauchy
      sigma: 1.0
      gamma: 0.1
