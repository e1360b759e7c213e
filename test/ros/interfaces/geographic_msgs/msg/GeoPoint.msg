# For tests only: the fields of the real message.
float64 latitude
float64 longitude
float64 altitude
