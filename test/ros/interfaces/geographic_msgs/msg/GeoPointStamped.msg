# For tests only: the fields of the real message.
std_msgs/Header header
GeoPoint position
