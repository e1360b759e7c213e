"""Builds stand-ins for ROS interface packages that are not installed, from interfaces/<package>/.

They have the real packages' names and fields, and go into one prefix under the build folder.
`interface_builder.py PACKAGE COMMAND...` builds one, then runs a command that can use it.
"""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

SOURCES = Path(__file__).resolve().parent / "interfaces"
BUILD = Path(os.environ.get("GNSS_INS_UKF_BUILD", SOURCES.parents[2] / "build")) / "interfaces"
PREFIX = BUILD / "install"
PYTHON_PATH = PREFIX / "python"

CMAKE_LISTS = """cmake_minimum_required(VERSION 3.16)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency {dependencies})
  find_package(${{dependency}} REQUIRED)
endforeach()
# Python needs no C++ type support, which is half of the build. Humble's Fast DDS code does.
if(rosidl_cmake_VERSION VERSION_GREATER_EQUAL 4.9)
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependencies})
ament_package()
"""
PACKAGE_XML = """<package format="3"><name>{name}</name><version>0.0.0</version>
<description>For tests only.</description><maintainer email="none@example.com">None</maintainer>
<license>Apache-2.0</license><buildtool_depend>ament_cmake</buildtool_depend>
<member_of_group>rosidl_interface_packages</member_of_group></package>
"""


def is_installed(name):
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    return any(
        Path(prefix, "share/ament_index/resource_index/packages", name).exists()
        for prefix in prefixes
        if prefix and Path(prefix) != PREFIX
    )


def environment():
    """Return the variables under which a process finds what was built."""
    folders = {
        "AMENT_PREFIX_PATH": PREFIX,
        "CMAKE_PREFIX_PATH": PREFIX,
        "LD_LIBRARY_PATH": PREFIX / "lib",
        "PYTHONPATH": PYTHON_PATH,
    }
    return {
        name: os.pathsep.join(filter(None, [os.environ.get(name), str(folder)]))
        for name, folder in folders.items()
    }


def build(name):
    """Build a package and the stand-ins that it uses, unless installed or up to date."""
    if is_installed(name):
        return
    files = sorted(path for kind in ("msg", "srv") for path in (SOURCES / name).glob(f"{kind}/*"))
    text = "".join(f"{path.name}\n{path.read_text()}" for path in files)
    dependencies = sorted(set(re.findall(r"^\s*(\w+)/\w+", text, re.MULTILINE)) - {name})
    for dependency in dependencies:
        build(dependency)
    folder = BUILD / name
    digest = hashlib.sha256(f"{text}{CMAKE_LISTS}{sys.prefix}".encode()).hexdigest()
    BUILD.mkdir(parents=True, exist_ok=True)
    with (BUILD / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (folder / digest).exists():
            return
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(SOURCES / name, folder)
        (BUILD / "COLCON_IGNORE").touch()
        (folder / "package.xml").write_text(PACKAGE_XML.format(name=name))
        (folder / "CMakeLists.txt").write_text(
            CMAKE_LISTS.format(
                name=name,
                dependencies=" ".join(dependencies),
                files=" ".join(f"{path.parent.name}/{path.name}" for path in files),
            )
        )
        options = {
            "CMAKE_INSTALL_PREFIX": PREFIX,
            "PYTHON_INSTALL_DIR": PYTHON_PATH.name,
            "Python3_EXECUTABLE": sys.executable,
            "BUILD_TESTING": "OFF",
        }
        _cmake("-S", folder, "-B", folder / "build", *(f"-D{k}={v}" for k, v in options.items()))
        _cmake("--build", folder / "build", "--target", "install", "--parallel", os.cpu_count())
        (folder / digest).touch()


def _cmake(*arguments):
    command = ["cmake", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment(), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout[-2000:]}{done.stderr}")


if __name__ == "__main__":
    build(sys.argv[1])
    os.execvpe(sys.argv[2], sys.argv[2:], os.environ | environment())
