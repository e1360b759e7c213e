"""What the launch files share."""

from collections.abc import Mapping
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gnss_ins_ukf.config.engine import FILTER_NAMES

PACKAGE = "gnss_ins_ukf"

COMMON_ARGUMENTS = {
    "filter": f"one of {', '.join(FILTER_NAMES)}",
    "params_file": "a ROS parameter file, applied over the profile",
    "namespace": "the namespace of the nodes and their topics",
}
_LIVE_ARGUMENTS = {
    "use_sim_time": "true to follow /clock",
    "driver": "the GNSS driver's message package, such as ublox_msgs",
    "nav": "navigation files to read at start-up, separated by commas",
    "port": "a receiver's serial port, to be read onto gnss/raw",
    "baud": "its speed",
    "imu_topic": "the IMU's topic, if not imu/data_raw",
}
_PARAMETER_OF_ARGUMENT = {
    "profile": "profile",
    "filter": "filter",
    "driver": "receiver.driver",
    "nav": "receiver.nav_files",
    "autopilot": "autopilot.link",
}


def describe(arguments: Mapping[str, str], actions: Any) -> Any:
    """Declare arguments, empty by default, and call `actions` with those that were given."""

    def start(context: Any) -> Any:
        values = context.launch_configurations
        return actions({name: values[name] for name in arguments if values[name]})

    declarations = [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def navigator(given: Mapping[str, str], parameters: Mapping[str, Any]) -> Any:
    """Arguments win over `params_file`, and `parameters` over both."""
    chosen: dict[str, Any] = {
        key: ParameterValue(given[name], value_type=str)
        for name, key in _PARAMETER_OF_ARGUMENT.items()
        if name in given
    }
    if "use_sim_time" in given:
        chosen["use_sim_time"] = given["use_sim_time"].lower() in ("true", "1", "yes", "on")
    # launch_ros only warns of a missing file, and the defaults would then run unnoticed.
    file = ["--ros-args", "--params-file", given["params_file"]] if "params_file" in given else []
    return Node(
        package=PACKAGE,
        executable="navigator",
        namespace=given.get("namespace"),
        arguments=file,
        parameters=[{**chosen, **parameters}],
        remappings=[("imu/data_raw", given["imu_topic"])] if "imu_topic" in given else None,
        output="screen",
        on_exit=Shutdown(),
    )


def vehicle(profile: str, **more_arguments: str) -> Any:
    def actions(given: Mapping[str, str]) -> list[Any]:
        nodes = [navigator(given, {"profile": profile})]
        if "port" in given:
            serial = {
                name: ParameterValue(given[name], value_type=str)
                for name in ("port", "baud")
                if name in given
            }
            nodes.append(
                Node(
                    package=PACKAGE,
                    executable="serial_reader",
                    namespace=given.get("namespace"),
                    parameters=[serial],
                    output="screen",
                )
            )
        return nodes

    return describe({**COMMON_ARGUMENTS, **_LIVE_ARGUMENTS, **more_arguments}, actions)
