# A broadcast GLONASS state vector and clock.

uint16 number               # the orbital slot
int8 channel                # -7 to 6
int32 health                # 0 is healthy

# The reference time, in GPS time.
uint16 toe_week
float64 toe                 # s of the week

float64 clock_bias          # s, minus tau_n, as in RINEX
float64 clock_drift         # s/s, plus gamma_n
float64[3] position         # m, PZ-90
float64[3] velocity         # m/s
float64[3] acceleration     # m/s^2, lunisolar
