# shellcheck shell=bash
# Shared by the scripts.

say() { echo "${0##*/}: $*" >&2; }

die() {
  say "$*"
  exit 1
}

# Print the comment at the top of a script.
usage() { sed -n '2,/^[^#]/s/^# \?//p' "$1"; }

# Print the name of the environment that scripts/env uses.
chosen_env() {
  if [[ -n ${DQ_SLAM_ENV-} ]]; then
    echo "$DQ_SLAM_ENV"
  elif [[ ${ROS_VERSION-} == 2 && -n ${AMENT_PREFIX_PATH-} ]]; then
    echo sourced
  else
    echo jazzy
  fi
}

# find_python CHECK NAME...: print the first Python of these names, on the PATH or kept by pyenv
# or uv, that runs the code CHECK without an error.
find_python() {
  local check=$1 name python
  shift
  for name in "$@"; do
    for python in "$name" "${PYENV_ROOT:-${HOME-}/.pyenv}"/versions/*/bin/"$name" \
      "${HOME-}"/.local/share/uv/python/*/bin/"$name"; do
      "$python" -c "import sys; $check; print(sys.executable)" 2>/dev/null && return
    done
  done
  return 1
}

# scripts/env, colcon and pip each compile the kernels. With ccache, only the first takes time.
use_ccache() {
  if [[ -d /usr/lib/ccache ]]; then export PATH=/usr/lib/ccache:$PATH CCACHE_NOHASHDIR=1; fi
}
