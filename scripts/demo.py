"""Replay a simulated flight to the real node over DDS, and score its odometry against the truth."""

import signal
import subprocess
import sys
from pathlib import Path

import rclpy
from ament_index_python import get_package_prefix
from nav_msgs.msg import Odometry

from gnss_ins_ukf.evaluation.metrics import errors_against, score
from gnss_ins_ukf.evaluation.plots import save_overview
from gnss_ins_ukf.formats.messages.solution import MapFrame
from gnss_ins_ukf.formats.messages.track import odometry_track
from gnss_ins_ukf.formats.tables.track import read_track, write_track

PROGRAMS = Path(get_package_prefix("gnss_ins_ukf")) / "lib" / "gnss_ins_ukf"
DURATION_S, SPEED = 120, 8


def start(program: str, *arguments: object) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, PROGRAMS / program, *map(str, arguments)])


def fly(folder: Path, datum: MapFrame) -> list[Odometry]:
    """Return the odometry that the node publishes."""
    parameters = {
        "config_file": "'{}'".format(str(folder / "simulation.yaml").replace("'", "''")),
        "datum": f"[{datum.latitude_deg:.12f}, {datum.longitude_deg:.12f}]",
        "datum_height": datum.height_m,
        "use_sim_time": "true",
        "reliable_input": "true",
    }
    flags = [part for key, value in parameters.items() for part in ("-p", f"{key}:={value}")]
    inputs = {"imu": "imu.csv", "gnss": "rover.obs", "nav": "broadcast.nav"}
    odometry: list[Odometry] = []
    listener = rclpy.create_node("demo")
    listener.create_subscription(Odometry, "odometry/filtered", odometry.append, 5000)
    node = start("navigator", "--ros-args", *flags)
    replay = start(
        "replay", f"--speed={SPEED}", *(f"--{k}={folder / v}" for k, v in inputs.items())
    )
    try:
        heard = -1
        while node.poll() is None and (replay.poll() is None or heard < len(odometry)):
            heard = len(odometry)
            rclpy.spin_once(listener, timeout_sec=0.3)
    finally:
        for process in (replay, node):
            process.send_signal(signal.SIGINT)
            process.wait()
    if node.returncode or replay.returncode or not odometry:
        sys.exit("The demo failed; the messages above say why.")
    return odometry


def main() -> None:
    folder = Path(sys.argv[1]).resolve()
    arguments = "simulate", "--profile=uav", f"--duration={DURATION_S}", f"--out={folder}"
    if start("gnss-ins-ukf", *arguments).wait():
        sys.exit(1)
    truth = read_track(folder / "truth.csv")
    datum = MapFrame(*(float(truth.columns[n][0]) for n in ("lat_deg", "lon_deg", "height_m")))
    rclpy.init(args=[])
    try:
        solution = odometry_track(fly(folder, datum), datum)
    finally:
        rclpy.try_shutdown()
    write_track(folder / "trajectory.csv", [solution])
    save_overview(folder / "trajectory.png", solution, truth, "Simulated flight, live node")
    figures = score(errors_against(solution, truth))
    print(f"\nSimulated flight of {DURATION_S} s, {len(solution.time_ns)} odometry messages")
    print(f"  horizontal error  {figures['horizontal_rms']:.2f} m RMS")
    print(f"  3D error          {figures['rms_3d']:.2f} m RMS")
    print(f"  trajectory        {folder / 'trajectory.csv'}")
    print(f"  plot              {folder / 'trajectory.png'}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
