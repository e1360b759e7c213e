# What one antenna measured at one epoch: a row for each satellite and signal, in parallel arrays.
# system, number, band and attribute have one element a row. Every other array has one element a
# row (three where it says so) or is empty. A missing value is NaN. Signs follow RINEX.

uint8 SYSTEM_GPS=1
uint8 SYSTEM_GLONASS=2
uint8 SYSTEM_GALILEO=3
uint8 SYSTEM_BEIDOU=4
uint8 SYSTEM_QZSS=5
uint8 SYSTEM_SBAS=6
uint8 SYSTEM_NAVIC=7
uint8 SYSTEM_PSEUDOLITE=8

# Bits of loss_of_lock.
uint8 LOST_LOCK=1           # the phase may have slipped since the previous epoch
uint8 HALF_CYCLE_UNKNOWN=2

# stamp: the epoch on the ROS clock, or else its arrival; zero if unknown. frame_id: the antenna.
std_msgs/Header header

# The epoch by the receiver's clock, on the GPS time scale whatever the systems.
uint16 gps_week             # since 1980-01-06, with no rollover
float64 gps_tow             # s of the week

uint8[] system              # SYSTEM_*
uint16[] number             # as in RINEX: G05 is 5, J01 is 1, S33 is 33, GLONASS by slot
uint8[] band                # the RINEX 3.04 band digit: 1 for the signal 1C
uint8[] attribute           # the RINEX 3.04 attribute letter in ASCII: 67 for the signal 1C
float64[] frequency         # Hz; if missing, it follows from the band and the GLONASS ephemeris

float64[] pseudorange       # m, with no correction applied
float64[] phase             # cycles, growing with the range
float64[] doppler           # Hz, positive when approaching
float64[] cn0               # dB-Hz
uint8[] loss_of_lock

# The receiver's own one-sigma estimates, and how long it has tracked the phase.
float32[] pseudorange_sd    # m
float32[] phase_sd          # cycles
float32[] doppler_sd        # Hz
float32[] lock_time         # s

# For transmitters with no ephemeris, whose clocks must be on GPS time: ECEF x, y, z of each row
# at the time of transmission, NaN in the other rows.
float64[] transmitter_position  # m
float64[] transmitter_velocity  # m/s

# The receiving site. Each may be empty.
string marker               # its name, as in RINEX and BLQ files
float64[<=3] marker_position    # m, ECEF, if surveyed: a base station
string antenna_model        # the 20-character IGS name with its radome
float64[<=3] antenna_offset     # m, east, north, up from the marker to the reference point
