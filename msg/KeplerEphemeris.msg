# A broadcast orbit and clock of GPS, Galileo, BeiDou, QZSS or NavIC.

# A subscriber skips a message_type that it does not know.
uint8 TYPE_LEGACY=0         # GPS, QZSS and NavIC LNAV; Galileo I/NAV; BeiDou D1 and D2
uint8 TYPE_GALILEO_FNAV=1   # the clock refers to E1/E5a, not E1/E5b

uint8 system                # GnssObservations.SYSTEM_*
uint16 number               # as in RINEX
uint8 message_type

# Both reference times are GPS time, for BeiDou too (its own time plus 14 s), in full GPS weeks.
uint16 toe_week
float64 toe                 # s of the week
uint16 toc_week
float64 toc                 # s of the week

int32 issue                 # IODE, IODnav or AODE
int32 health                # as in RINEX; 0 is healthy
float64 accuracy            # m, URA or SISA
float64 fit_interval        # s; 0 for the system's default

float64 af0                 # s
float64 af1                 # s/s
float64 af2                 # s/s^2
# s. GPS, QZSS, NavIC: TGD, 0. Galileo: BGD E5a/E1, BGD E5b/E1. BeiDou: TGD1, TGD2.
float64[2] group_delay

float64 sqrt_a              # sqrt(m)
float64 eccentricity
float64 i0                  # rad
float64 omega0              # rad, the node's longitude at the start of the system's own week
float64 perigee             # rad
float64 m0                  # rad
float64 delta_n             # rad/s
float64 omega_dot           # rad/s
float64 i_dot               # rad/s
float64 cuc                 # rad
float64 cus                 # rad
float64 crc                 # m
float64 crs                 # m
float64 cic                 # rad
float64 cis                 # rad

float64[] extension         # further terms of other message types; empty for those above
