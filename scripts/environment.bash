# Enters the environment that `make build` made: source scripts/environment.bash [kilted|jazzy|stock-DISTRO]
_aopit_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
_aopit_flavour=${1:-kilted}
source "$_aopit_root/.venv-$_aopit_flavour/bin/activate"
if [[ $_aopit_flavour != stock-* ]]; then
    export AMENT_PREFIX_PATH=$VIRTUAL_ENV CMAKE_PREFIX_PATH=$VIRTUAL_ENV
fi
if [[ -f $_aopit_root/.colcon-$_aopit_flavour/install/local_setup.bash ]]; then
    source "$_aopit_root/.colcon-$_aopit_flavour/install/local_setup.bash"
fi
# The source tree comes first, so that edits need no rebuild.
export PYTHONPATH=$_aopit_root${PYTHONPATH:+:$PYTHONPATH}
unset _aopit_root _aopit_flavour
