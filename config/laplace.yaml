# Written by `make generate`: copy it to change it. docs/parameters.md lists the other parameters.
/**:
  ros__parameters:
    format_version: 1
    input:
      sample_rate: 100.0
    tracker:
      rank: 5
      step_size: 0.01
      sparsity: 0.8
    simulator:
      scenario: laplace
      noise: laplace
      sigma: 0.8
      gamma: 0.8
