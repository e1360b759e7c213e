# A broadcast ionosphere model. A subscriber skips a model that it does not know.

uint8 MODEL_KLOBUCHAR=0     # alpha 0 to 3, then beta 0 to 3, in seconds and semicircles
uint8 MODEL_NEQUICK_G=1     # ai0, ai1, ai2, as in RINEX
uint8 MODEL_BDGIM=2         # alpha 1 to 9, in TEC units

uint8 system                # who broadcast it: GnssObservations.SYSTEM_*
uint8 model
float64[] coefficients
