#!/usr/bin/env bash
# Build tf2_msgs/TFMessage, which no wheel has, into the wheel environment $VIRTUAL_ENV. It has the
# real message's name and type hash. Its sources exist only while it builds, so that no colcon can
# take them for the real package.
set -euo pipefail

source=$(mktemp -d)
trap 'rm -rf "$source"' EXIT
cd "$source"
mkdir msg
echo "geometry_msgs/TransformStamped[] transforms" >msg/TFMessage.msg
cat >package.xml <<'END'
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>A stand-in with TFMessage alone</description>
  <maintainer email="maintainers@example.invalid">dq_slam maintainers</maintainer>
  <license>Apache-2.0</license>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
END
cat >CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
END

# The wheels' CMake exports name their builder's Python: point them at this one.
python_headers=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
numpy_headers=$(python -c 'import numpy; print(numpy.get_include())')
sed -i -E -e "s#/opt/python/[^;\"]*/numpy/_?core/include#$numpy_headers#g" \
  -e "s#/opt/python/[^;\"]*/include/python3\.[0-9]+#$python_headers#g" \
  "$VIRTUAL_ENV"/share/*/cmake/*generator_pyExport.cmake

cmake -S . -B build -G Ninja -DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=OFF \
  -DCMAKE_PREFIX_PATH="$VIRTUAL_ENV" -DCMAKE_INSTALL_PREFIX="$VIRTUAL_ENV" \
  -DPython3_EXECUTABLE="$VIRTUAL_ENV/bin/python"
cmake --build build --target install
python -c 'from tf2_msgs.msg import TFMessage; TFMessage.__import_type_support__()'
