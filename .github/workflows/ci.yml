name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  stock:
    name: ${{ matrix.distro }}
    runs-on: ubuntu-latest
    container: ros:${{ matrix.distro }}-ros-base
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    defaults:
      run:
        shell: bash
    env:
      DEBIAN_FRONTEND: noninteractive
    steps:
      - uses: actions/checkout@v4
      - name: Install the dependencies
        run: |
          apt-get update
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install -y --from-paths . --ignore-src --rosdistro ${{ matrix.distro }}
      - name: Build and run with rosdep's packages alone
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          cd "$RUNNER_TEMP"
          colcon build --paths "$GITHUB_WORKSPACE"
          source install/setup.bash
          ros2 launch aopit_ros tracker.launch.py --show-args
          ros2 run aopit_ros aopit presets
      - name: Test
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          make test
