# What became of one satellite's code in the latest epoch. A number that is unknown is 0.

uint8 USED=0
uint8 DEWEIGHTED=1
uint8 REJECTED=2
uint8 MASKED=3              # too low or too weak
uint8 NO_ORBIT=4            # no healthy, current ephemeris

string satellite            # the RINEX name, such as G05; P01 is a pseudolite
string signal               # the RINEX band and attribute, such as 1C
uint8 verdict
float64 elevation           # rad
float64 azimuth             # rad, clockwise from north
float64 cn0                 # dB-Hz
float64 code_innovation     # m, measured minus predicted
bool cycle_slip
