# For tests only: the fields of PX4's message that the link reads.
uint64 timestamp
float32[3] gyro_rad
uint32 gyro_integral_dt
int32 accelerometer_timestamp_relative
float32[3] accelerometer_m_s2
uint8 accelerometer_clipping
uint8 gyro_clipping
