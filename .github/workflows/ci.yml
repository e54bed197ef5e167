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
        distro: [humble, jazzy, kilted, lyrical]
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
      - name: Install Numba where apt has none
        if: matrix.distro == 'jazzy' || matrix.distro == 'kilted'
        run: |
          apt-get install -y python3-pip
          python3 -m pip install --user --break-system-packages numba "numpy<2" "coverage>=7.6.1"
      - name: Build and run by the README's recipe alone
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
