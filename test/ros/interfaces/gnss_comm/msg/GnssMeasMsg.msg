GnssObsMsg[] meas
