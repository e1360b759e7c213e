# Broadcast navigation data. Publish everything that is current in each message, transient local,
# so that a late subscriber needs only the last one. A subscriber adds to what it already has.

std_msgs/Header header
KeplerEphemeris[] kepler
GlonassEphemeris[] glonass
IonosphereParameters[] ionosphere
