# For tests only: the fields of PX4's message that the link reads, at the version of PX4 1.17.
uint32 MESSAGE_VERSION = 1
bool xy_global
bool z_global
float64 ref_lat
float64 ref_lon
float32 ref_alt
