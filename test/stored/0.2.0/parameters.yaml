/**:
  ros__parameters:
    format_version: 1
    array:
      preset: ''
      positions: [0.032, 0.0, 0.0, 0.0, 0.032, 0.0, -0.032, 0.0, 0.0, 0.0, -0.032,
        0.0]
      shape: ''
      count: 4
      rows: 2
      columns: 2
      spacing: 0.05
      radius: 0.032
      channels: [0, 1, 2, 3]
      carrier_hz: 0.0
      wave_speed: 344.0
      calibration: calibration.yaml
      frame_id: head
      mount_position: [0.1, 0.0, 0.5]
      mount_rpy_deg: [0.0, 0.0, 90.0]
      baffle: none
      loopback_channels: [7]
    input: {topic: audio, info_topic: info, sample_rate: 16000.0, channel_count: 4,
      encoding: s16, reliable: true, max_backlog_s: 0.7, imu_topic: imu, odometry_topic: odom,
      receiver: 'kraken://127.0.0.1:5000'}
    frontend: {impulse_threshold: 5.0, channel_health: false, noise_profile: noise.npz,
      noise_learning_s: 2.0}
    tracker: {method: aopit, weighting: adaptive, rank: 1, step_size: 0.4, alpha: 0.85,
      p: 1.5, sparsity: 0.0, block_size: 1}
    doa:
      coherent: true
      sources: 1
      max_sources: 3
      threshold: 1.1
      min_confidence: 0.05
      hold_s: 0.6
      band_hz: [300.0, 6000.0]
      azimuth_range_deg: [-170.0, 170.0]
      elevation_range_deg: [-10.0, 80.0]
      masked_azimuth_deg: [100.0, 120.0]
      method: fit
    output: {rate_hz: 20.0, autostart: false}
    localization:
      map_frame: world
      base_frame: base
      doa_topics: [left/doa, right/doa]
      array_poses: [0.0, 0.0, 1.0, 0.0, 3.0, 0.0, 1.0, 90.0]
      pose_topic: amcl_pose
      max_position_std: 2.0
      memory_s: 20.0
    capture: {device: ReSpeaker, pipe: iq, shift_hz: 1000.0, decimation: 2, frame_s: 0.02}
    replay: {bag: talker.mcap, topic: frames, record: run}
    simulator:
      scenario: talkers
      seed: 3
      duration_s: 5.0
      speed: 2.0
      sensors: 100
      rank: 4
      noise: mixed
      delta: 0.1
      sigma: 0.1
      gamma: 0.2
      epsilon: 0.02
      sparsity: 0.7
      shared_support: true
      outlier_samples: [10, 20]
      outlier_sigma: 10.0
      jump_samples: [500]
      snr_db: 12.0
      talker_azimuth_deg: [10.0, 80.0]
      talker_rate_deg: [1.0, 2.0]
      wall_reflection: 0.2
      odometry_drift: 0.01
      taps_per_s: 2.0
    beacons:
      door:
        position: [0.5, 7.0, 1.0]
        band_hz: [6500.0, 7000.0]
      names: [door]
    view: {host: 127.0.0.1, port: 8700, voices: true}
    separation:
      enabled: true
      id: 3
      azimuth_deg: [45.0]
