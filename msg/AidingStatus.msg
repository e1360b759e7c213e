# One aiding source's latest update, and its totals.

string source
uint16 gps_week
float64 gps_tow                 # s of the week
uint32 used                     # measurements
uint32 rejected
float64 normalised_innovation   # squared, per measurement: near 1 if the noise is right; -1 if unknown
uint64 total_used
uint64 total_rejected
