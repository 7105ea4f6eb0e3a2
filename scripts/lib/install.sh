# shellcheck shell=bash disable=SC2154
# How scripts/env makes the environment $venv for the clone $root. Each step runs only when its
# inputs have changed, under a lock, and leaves its stamp only once it has succeeded.

digest() { sha256sum | cut -c-32; }

stamped() { [[ -f $1 && $(<"$1") == "$2" ]]; }

# step STAMP INPUTS FUNCTION MESSAGE
step() {
  local stamp=$1 inputs=$2 log=$1.log status
  stamped "$stamp" "$inputs" && return
  mkdir -p "${stamp%/*}"
  {
    flock 9
    stamped "$stamp" "$inputs" && return
    say "$4"
    rm -f "$stamp"
    # Not under `||` or `if`, where bash would ignore the step's own failures.
    set +e
    (
      set -e
      cd "$root"
      "$3"
    ) >"$log" 2>&1 </dev/null 9>&-
    status=$?
    set -e
    if ((status)); then
      tail -n 30 "$log" >&2
      die "that failed; all of its output is in $log"
    fi
    echo "$inputs" >"$stamp"
  } 9>"$stamp.lock"
}

make_venv() {
  local python check names options=(--clear)
  case $DQ_SLAM_ENV in
    sourced)
      check="import rclpy" names=(python3 /usr/bin/python3) options+=(--system-site-packages)
      ;;
    humble-stack) check="assert sys.version_info[:2] == (3, 10)" names=(python3.10) ;;
    *) check="assert (3, 10) <= sys.version_info[:2] <= (3, 13)" names=(python3 python3.1{2,1,3,0}) ;;
  esac
  if [[ -n ${DQ_SLAM_PYTHON-} ]]; then names=("$DQ_SLAM_PYTHON"); fi
  # A run inside an environment must not take that environment's own Python.
  PATH=$(tr : '\n' <<<"$PATH" | grep -vF "$root/.env/" | paste -sd:)
  python=$(find_python "$check" "${names[@]}") ||
    die "none of ${names[*]} passes '$check': install such a Python, or set DQ_SLAM_PYTHON"
  "$python" -m venv "${options[@]}" "$venv" ||
    die "$python cannot make an environment: on Debian and Ubuntu, install python3-venv"

  "$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])' >"$venv/site"
  "$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_config_var("SOABI"))' >"$venv/abi"
  echo "$root" >"$(<"$venv/site")/dq_slam.pth"
  cat >"$venv/bin/dq-slam" <<'END'
#!/bin/sh
''''exec "${0%/*}/python" "$0" "$@" # '''
from dq_slam.cli import main

raise SystemExit(main())
END
  chmod +x "$venv/bin/dq-slam"
}

pip_install() { "$venv/bin/python" -m pip install --disable-pip-version-check --no-compile "$@"; }

# Install the given requirements, leaving NumPy as it is: ROS's modules are built against it.
pip_add() {
  if [[ $DQ_SLAM_ENV == sourced ]]; then
    pip_install "$@" "numpy==$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')"
  else
    pip_install "$@" -c requirements/pins.txt
  fi
}

install_packages() {
  case $DQ_SLAM_ENV in
    humble-stack) pip_install -r requirements/humble-stack.txt ;;
    *) pip_add -r requirements/tools.txt ;;
  esac
  # The system's own copies of these would start the system's Python, which lacks the rest.
  local tool
  for tool in colcon pytest; do
    [[ $DQ_SLAM_ENV == sourced && ! -e $venv/bin/$tool ]] || continue
    # shellcheck disable=SC2016
    printf '#!/bin/sh\nexec "${0%%/*}/python" -m %s "$@"\n' "$tool" >"$venv/bin/$tool"
    chmod +x "$venv/bin/$tool"
  done
}

install_peers() {
  [[ $DQ_SLAM_ENV != humble-stack ]] || die "the peers need a newer stack than Humble's"
  pip_add -r requirements/peers.txt
}

install_ros() {
  pip_install --no-deps -r "requirements/$DQ_SLAM_ENV.txt"
  PATH=$venv/bin:$PATH bash scripts/lib/tf2_msgs.sh
  touch "$venv/local_setup.sh" # colcon warns of a prefix that has none
}

build_kernels() {
  local build=$root/.env/kernels-$abi module
  command -v "${CXX:-c++}" || die "found no C++ compiler: on Debian and Ubuntu, install g++"
  rm -rf "$build"
  "$venv/bin/python" setup.py egg_info build_ext --build-temp "$build" --build-lib "$build"
  # A rename, so that a process that is running keeps the old module whole.
  for module in "$build"/dq_slam/kernels/*.so; do mv "$module" dq_slam/kernels/; done
}

# install_all PEERS
install_all() {
  local stamps=$root/.env/stamps/${venv##*/} pins=$root/requirements made abi sources
  [[ -x $venv/bin/python ]] || rm -f "$stamps.venv"
  made=$({ echo "$venv"; cat "$pins/$DQ_SLAM_ENV.txt" 2>/dev/null || true; } | digest)
  step "$stamps.venv" "$made" make_venv "making the $DQ_SLAM_ENV environment in $venv"
  # These stamps are inside the environment, so that they go when it does.
  step "$venv/stamps/packages" "$(cat "$pins"/{tools,pins}.txt | digest)" install_packages \
    "installing Python packages"
  if [[ $DQ_SLAM_ENV == jazzy || $DQ_SLAM_ENV == kilted ]]; then
    step "$venv/stamps/ros" "$(digest <"$root/scripts/lib/tf2_msgs.sh")" install_ros \
      "installing the ROS 2 wheels"
  fi
  if $1; then
    step "$venv/stamps/peers" "$(digest <"$pins/peers.txt")" install_peers "installing the peers"
  fi

  # Environments with one Python share the compiled module, which lies in the source tree.
  abi=$(<"$venv/abi")
  sources=$(cd "$root" && { sha256sum setup.py dq_slam/kernels/*.[ch]pp 2>/dev/null || true; } | digest)
  compgen -G "$root/dq_slam/kernels/*.cpp" >/dev/null || return 0
  [[ -f $root/dq_slam/kernels/_native.$abi.so ]] || rm -f "$root/.env/stamps/kernels-$abi"
  step "$root/.env/stamps/kernels-$abi" "$sources" build_kernels "compiling the kernels"
}
